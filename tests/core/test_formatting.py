import pytest

from ibi.core.formatting import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-0.3, 140, "0 ± 140"),
        (-2e-9, 3e-6, "(0.0 ± 3.0)e-6"),
        (-3, 14, "-3 ± 14"),
        (-2.36e-5, 1e-6, "(-2.36 ± 0.10)e-5"),
    ],
)
def test_a_value_keeps_its_sign_unless_it_rounds_to_zero(value, error, text):
    assert with_error(value, error) == text


def test_round_off_is_not_shown_as_an_error():
    assert with_error(0.18056001, 4e-10) == "0.1806"
