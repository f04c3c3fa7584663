from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.formats.curves.totals import read_total

Q = np.arange(0.3, 25, 0.05)  # in 1/Å
PDFGETX = (
    "[DEFAULT]\n\nversion = diffpy.pdfgetx-2.1\nmode = xray\nqmin = 0.3\nqmax = 25\n\n#### start data\n#S 1\n#L {}"
)


def excess(q):
    return 2 * np.sin(2.8 * q) / (2.8 * q) * np.exp(-((q / 9) ** 2))


def written(name, x, *columns, header=""):
    np.savetxt(name, np.column_stack([x, *columns]), header=header, comments="")
    return Path(name)


def test_every_form_reads_as_the_same_total():
    r = np.arange(0, 30, 0.01)
    reduced = 2 / np.pi * np.sin(np.outer(r, fine := np.arange(0.005, 40, 0.01))) @ (fine * excess(fine)) * 0.01
    found = [
        read_total(written("a.sq", Q, 1 + excess(Q), header=PDFGETX.format(r"Q($\AA^{-1}$)  S"))),
        read_total(written("a.fq", Q, Q * excess(Q), header=PDFGETX.format(r"Q($\AA^{-1}$)  F($\AA^{-1}$)"))),
        read_total(written("a.gr", r, reduced, header=PDFGETX.format(r"r($\AA$)  G($\AA^{-2}$)"))),
        read_total(written("b.dat", 10 * Q, excess(Q)), "sq-1", "1/nm"),
        read_total(written("c.dat", 10 * Q, 10 * Q * excess(Q), header="# q (1/nm)  F"), "q(sq-1)"),
        read_total(written("d.dat", r / 10, 100 * reduced), "gr", "nm", q_range=(3, 250)),
    ]
    for total in found:
        assert total.is_normalised and total.q[0] < 6 and total.q[-1] > 245
        assert total.values == pytest.approx(excess(total.q / 10), abs=1e-4)


def test_gudruns_bins_are_centred_its_padding_goes_and_its_errors_stay():
    error = np.where((Q > 0.5) & (Q < 24), 0.3, 0.0)
    header = "# run.mdcs01\n#  D2O in 4mm can\n#     1  1001\n#  0.1500000E-01  0.7677628E+01  0.5917759E+01"
    total = read_total(written("a.mint01", Q, excess(Q) * (error > 0), error, header=header))
    assert not total.is_normalised and total.resolution == 0.02
    assert total.q == pytest.approx(10 * Q[error > 0] + 5 * (Q[1] - Q[0])) and (total.error == 0.3).all()
    x_rays = read_total(written("a.int01", Q, excess(Q) * (error > 0), error, header=header))
    assert x_rays.is_normalised and x_rays.q == pytest.approx(total.q) and x_rays.values == pytest.approx(total.values)


def test_a_column_named_delta_s_is_the_error():
    total = read_total(written("a.dat", Q, 1 + excess(Q), 0.01 + 0 * Q, header="#q\tS(q)\tdeltaS(q)"), unit="1/A")
    assert total.error == pytest.approx(0.01)


def test_a_very_fine_total_is_averaged():
    q = np.linspace(0.3, 25, 20_000)
    total = read_total(written("a.sq", q, 1 + excess(q), np.full(len(q), 0.01)))
    assert len(total.q) == 5000 and total.error == pytest.approx(0.005)
    assert total.values == pytest.approx(excess(total.q / 10), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "columns", "keys", "cure"),
    [
        ("a.dat", [1 + excess(Q)], {}, "Give the unit"),
        ("a.dat", [excess(Q)], {"unit": "1/A"}, "Give its form"),
        ("a.sq", [excess(Q)], {}, "levels off at"),
        ("a.gr", [excess(Q)], {}, "q_range"),
        ("a.sq", [1 + excess(Q), 1 - excess(Q) ** 2], {}, "Choose one"),
        ("a.fq", [0 * Q], {}, "0 measured points"),
    ],
)
def test_what_cannot_be_told_is_asked_for(name, columns, keys, cure):
    with pytest.raises(ibi.InputError, match=f"{name}.*{cure}"):
        read_total(written(name, Q, *columns), **keys)
