"""Write the targets of the shipped mixture, chain and multistate recipes into data/, from known potentials."""

from contextlib import closing
from typing import Any

from common import ROOT
from known_models import lennard_jones, request_for

from ibi.core.machine import usable_cores
from ibi.formats.curves.tables import csv_text
from ibi.protocols.plan import Dynamics
from ibi.sampling.engine import sample_all
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers
from ibi.system.bulk import bulk_counts

STEPS = 60_000


def fixed(form: str, **parameters: Any) -> dict[str, Any]:
    return {"fixed": {"form": form, "parameters": parameters}}


def simple_fluid(temperature: float, density: float) -> dict[str, Any]:
    return {
        "temperature": temperature,
        "density": density,
        "beads": {"A": {"mass": 1, "count": 1000}},
        "pairs": {"A-A": lennard_jones()},
    }


MODELS = {
    "mixture": {
        "temperature": 1.2,
        "density": 0.8,
        "beads": {"A": {"mass": 1, "count": 500}, "B": {"mass": 1, "count": 500}},
        "pairs": {"A-A": lennard_jones(), "A-B": lennard_jones(0.9, 0.92), "B-B": lennard_jones(0.6, 0.85)},
    },
    "chain": {
        "temperature": 2.0,
        "density": 0.7,
        "beads": {"M": {"mass": 1}},
        "molecules": {
            "chain": {
                "beads": ["M"] * 5,
                "count": 200,
                "bonds": {"bond": "chain"},
                "angles": {"angle": "chain"},
                "dihedrals": {"dihedral": "chain"},
            }
        },
        "pairs": {"M-M": lennard_jones()},
        "bonds": {"bond": fixed("harmonic", k=400, r0=1)},
        "angles": {"angle": fixed("harmonic", k=40, theta0="115 deg")},
        "dihedrals": {"dihedral": fixed("periodic", k=1.5, n=3, phi0="0 deg")},
    },
    "multistate-dense": simple_fluid(1.0, 0.8),
    "multistate-hot": simple_fluid(2.0, 0.5),
}


def main() -> None:
    requests = [
        request_for(recipe, Dynamics(0.005, 1.0, 3000, STEPS, 15), 3.6, 0.02, seed)
        for seed, recipe in enumerate(MODELS.values())
    ]
    with closing(LocalWorkers(usable_cores())) as workers:
        results = sample_all(OpenMMEngine(workers), requests)
    for name, request, samples in zip(MODELS, requests, results, strict=True):
        model = request.model
        for term in model.coordinates:
            pair = model.pairs.get(term.name)
            unit = bulk_counts(model, pair, samples) if pair else term.unit_counts(model.box.volume)
            axis, symbol = (
                ("r", "g") if pair else (model.bonded[term.name].geometry.axis.column.removesuffix("_nm"), "p")
            )
            columns = {axis: term.grid.centres, symbol: (samples.mean_counts(term.name) / unit).round(7)}
            comment = f"# {name} {term.name} in reduced units, made by benchmarks/make_targets.py"
            (ROOT / "data" / f"{name}-{term.name}.csv").write_text(csv_text(columns, [comment]))


if __name__ == "__main__":
    main()
