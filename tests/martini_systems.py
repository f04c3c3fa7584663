"""A small force field in the manner of Martini, and GROMACS to judge by. Its numbers are made up."""

import subprocess
from pathlib import Path

import numpy as np

from ibi.core.box import Box
from ibi.formats.trajectories.gro import gro_text

FORCE_FIELD = """[ defaults ]
1 2
[ atomtypes ]
W  72 0 A 0 0
S  54 0 A 0 0
T  36 0 A 0 0
[ nonbond_params ]
W W 1 0.47 4.5
W S 1 0.43 3.6
W T 1 0.39 2.4
S S 1 0.41 3.0
S T 1 0.37 2.2
T T 1 0.34 1.6
"""
WATER = "[ moleculetype ]\nW 1\n[ atoms ]\n1 W 1 W W 1 0\n"
SOLVENT = {"files": ["field.itp", "water.itp"], "molecule": "W"}
# A hinge with three kinds of site, and a charged tail.
WHOLE = """[ moleculetype ]
ALL 1
[ atoms ]
1 T 1 ALL R1 1  0   45
2 T 1 ALL R2 2  0   45
3 T 1 ALL V1 3  0    0
4 T 1 ALL R3 4  0   45
5 T 1 ALL R4 5  0   45
6 S 1 ALL T1 6  1
7 S 1 ALL T2 7 -1
8 S 1 ALL T3 8  0.5
9 T 1 ALL V2 9  0    0
10 T 1 ALL V3 10 -0.5 0
[ bonds ]
5 6 1 0.35 5000
6 7 1 0.37 4000
7 8 2 0.36 30000
1 6 6 0.75 200
3 9 5
#ifndef FLEXIBLE
[ constraints ]
#endif
1 2 1 0.294 1000000
1 4 1 0.416 1000000
1 5 1 0.509 1000000
2 5 1 0.416 1000000
4 5 1 0.294 1000000
[ pairs ]
5 8 1 0.40 1.5
[ angles ]
4 5 6 10 120 40
5 6 7 10 115 30
6 7 8 10 110 30
2 5 6 2 130 25
[ dihedrals ]
1 2 4 5 2 180 200
4 5 6 7 9 30 1.5 1
4 5 6 7 9 0 1.0 2
5 6 7 8 3 1.0 2.0 -1.5 0.5 0.3 -0.2
[ virtual_sitesn ]
3 1 1 2 4 5
[ virtual_sites3 ]
9 1 2 4 4 0.3 0.3 2.0
[ virtual_sites2 ]
10 7 8 2 0.15
[ exclusions ]
1 2 3 4 5 9
2 3 4 5 9
3 4 5 9
4 9
5 8 9
10 6 7 8
"""


def write_force_field():
    Path("field.itp").write_text(FORCE_FIELD)
    Path("water.itp").write_text(WATER)


def gmx(words, folder=".", text=""):
    done = subprocess.run(["gmx", "-nobackup", *words.split()], cwd=folder, input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stderr


def write_frames(path, frames, names, residue="MOL"):
    """A trajectory of one molecule, and a `.gro` of the same name."""
    from ibi.core.frames import Frame
    from ibi.formats.trajectories.gro import frame_writer

    box = Box.of(8.0)
    with frame_writer(Path(path)) as write:
        for positions in frames:
            write(Frame(positions + 4, box))
    Path(path).with_suffix(".gro").write_text(
        gro_text(frames[0] + 4, box, np.zeros(len(names), int), names, [residue] * len(names))
    )
