import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from ibi.core import units

SLOW_TO_IMPORT = {"numba", "pint", "matplotlib", "MDAnalysis"}


@pytest.mark.parametrize(
    ("command", "unused"),
    [("curve water-oo-skinner2013", {*SLOW_TO_IMPORT, "scipy", "openmm"}), ("check water", SLOW_TO_IMPORT)],
)
def test_a_quick_command_imports_only_what_it_needs(command, unused):
    words = [sys.executable, "-X", "importtime", "-m", "ibi", *command.split()]
    imported = subprocess.run(words, capture_output=True, text=True, check=True).stderr.split()
    assert "numpy" in imported and not unused.intersection(imported)


def test_the_usual_units_are_as_pint_has_them():
    for dimension, factors in units.USUAL_UNITS.items():
        for unit in factors:
            for asked in (dimension, "mass density"):
                wanted = units.convert_with_pint(1.7, unit, asked)
                assert units.convert(1.7, unit, asked) == (wanted and pytest.approx(wanted, 1e-14))


def test_the_answer_is_printed_before_the_report_is_drawn(cli, gas_recipe, monkeypatch, capsys):
    printed = []
    monkeypatch.setattr("ibi.report.fit_page.fit_page", lambda *_: printed.append(capsys.readouterr().out) or "")
    Path("gas.yaml").write_text(yaml.safe_dump(gas_recipe))
    cli("run", "gas.yaml")
    assert "Converged" in printed[0] and "A-A.csv" in printed[0]


@pytest.mark.slow
def test_only_the_first_run_says_that_it_compiles():
    def notes(folder):
        words = [sys.executable, "-m", "ibi", "run", "water", "-o", folder, "--set", "convergence.max_iterations=1"]
        return subprocess.run(
            words, capture_output=True, text=True, env={**os.environ, "NUMBA_CACHE_DIR": "cache"}
        ).stderr

    first, second = notes("first"), notes("second")
    assert "Compiling" in first and "Compiling" not in second and "Iteration  1" in second
