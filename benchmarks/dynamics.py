"""The races of beads, each on one core: python dynamics.py [pair] [triplet] [charged]"""

import os
import sys
from importlib import import_module

from conda_peers import put_first
from tables import STEPS_PER_SECOND, table

if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    put_first("lammps-2025", "lmp")
    kinds = sys.argv[1:] or ["pair", "triplet", "charged"]
    table(STEPS_PER_SECOND, (row for kind in kinds for row in import_module(f"{kind}_dynamics").races()))
