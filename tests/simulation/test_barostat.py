from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ibi.core.box import Box
from ibi.core.statistics import batch_error
from ibi.model.molecules import Molecules
from ibi.recipe.loading import load_recipe
from ibi.simulation.barostat import VolumeMoves
from ibi.simulation.replica import start_engine
from ibi.workflows.validate.driver import candidates_of
from ibi.workflows.validate.references import read_references


def test_an_ideal_gas_of_molecules_has_its_volume():
    """With U = 10·ln V, the volume's density is V^(N − 10)·exp(−P·V), whose mean is (N − 9)/P."""
    molecules = Molecules(np.arange(600) // 2, np.zeros(300, int))
    moves = VolumeMoves(SimpleNamespace(molecules=molecules, kt=1.0), 3.0, np.random.default_rng(1))
    context, box, volumes = SimpleNamespace(setPeriodicBoxVectors=max, setPositions=len), Box.of(4.6), []
    for _ in range(6000):
        box = moves.attempt(context, np.zeros((600, 3)), box, lambda trial: 10 * np.log(trial.volume))
        volumes.append(box.volume)
    series = np.array([volumes[500:]])
    assert series.mean() == pytest.approx(291 / 3, abs=4 * batch_error(series)) and batch_error(series) < 0.5


def test_the_kernels_follow_the_box_and_its_dispersion_correction():
    overrides = {"models": ["tip4p2005"], "simulation.cutoff": "0.6 nm", "pairs.O-O.window": ["0.25 nm", "0.6 nm"]}
    loaded = load_recipe("validate-water", overrides | {"pressure": "3000 bar"})
    request = candidates_of(loaded, read_references(loaded))[0].request("cpu", 1)[0]
    engine = start_engine(replace(request, pressure=False), 0.002, np.random.default_rng(1))
    first = engine.box.volume
    engine.advance(1000)
    assert engine.context.getPlatform().getName() == "Reference" and abs(engine.box.volume / first - 1) > 0.01
    # The dispersion correction is 0.6 kJ/mol for each molecule; PME's own error is a few hundredths.
    molecules = len(request.model.molecules.species)
    assert engine._energy_in(engine.box) == pytest.approx(
        engine.complete(engine.frame(), 0, 0)[1], abs=0.04 * molecules
    )
