"""Steps per second of 216 SPC/E molecules on one core, beside GROMACS."""

import re
import tempfile
from pathlib import Path

import numpy as np
from common import best_time, command, medians
from gromacs_peer import small_water
from tables import race

from ibi.recipe.loading import load_recipe
from ibi.sampling.replica import start_stepper
from ibi.workflows.validate.driver import candidates_of
from ibi.workflows.validate.references import read_references

STEPS = 5000


def gromacs_seconds() -> float:
    with tempfile.TemporaryDirectory() as folder:
        command(["gmx", "mdrun", "-nt", 1, "-s", small_water() / "topol.tpr", "-nsteps", STEPS], Path(folder))
        return float(re.findall(r"Time: +\S+ +(\S+)", Path(folder, "md.log").read_text())[0])


def races() -> list[list[str]]:
    loaded = load_recipe("validate-water", {"models": ["spce"]})
    request = candidates_of(loaded, read_references(loaded))[0].request("cpu", 1)[0]
    engine = start_stepper(request, 0.002, np.random.default_rng(1))
    ours, theirs = STEPS / medians(lambda: best_time(lambda: engine.advance(STEPS), 1), gromacs_seconds)
    return [race("216 molecules of SPC/E", ours, "GROMACS, which Debian builds for SSE4.1", theirs)]
