"""The sampler against NIST's reference simulation of a Lennard-Jones fluid."""

from contextlib import closing

from common import SEED
from known_models import NIST, nist_fluid
from tables import table, with_error

from ibi.core.machine import usable_cores
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers

if __name__ == "__main__":
    with closing(LocalWorkers(usable_cores())) as workers:
        found = nist_fluid(OpenMMEngine(workers), SEED)
    table(
        "In reduced units | `ibi` | NIST",
        ([name, with_error(*found[name], ".4f"), with_error(*known, ".4f")] for name, known in NIST.items()),
    )
