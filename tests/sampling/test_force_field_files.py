from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.core.box import Box
from ibi.physics.force_fields import building as force_fields
from ibi.sampling.atoms import Atoms, filled_box, water_molecule

WATER = """[ defaults ]
1 2 yes 0.5 0.5
[ atomtypes ]
OW OW 8 15.9994 0 A 0.316 0.65
HW HW 1 1.008 0 A 0 0
[ moleculetype ]
LIQ 2
[ atoms ]
1 OW 1 LIQ OW 1 -0.8 15.9994
2 HW 1 LIQ HW1 1 0.4 1.008
3 HW 1 LIQ HW2 1 0.4 1.008
#ifndef FLEXIBLE
[ settles ]
1 1 0.1 0.1633
[ exclusions ]
1 2 3
2 1 3
#else
[ bonds ]
1 2 1 0.1 345000
1 3 1 0.1 345000
[ angles ]
2 1 3 1 109.47 383
#endif
[ system ]
water
[ molecules ]
LIQ 2
"""


def test_water_of_any_name_keeps_its_settles():
    Path("topol.top").write_text(WATER)
    built = force_fields.from_topology(Path("topol.top"), Atoms(None, np.zeros((6, 3)), Box.of(3)), 0.9)
    assert built.system.getNumConstraints() == 6 and np.bincount(built.molecule).tolist() == [3, 3]


def test_included_force_fields_are_read_in_and_drude_models_refused():
    texts = force_fields.force_field_texts([Path("amber14-all.xml"), Path("amber14/tip3p.xml")])
    assert len(texts) > 3 and not any("<Include" in text for text in texts)
    atoms = filled_box(water_molecule(), 4, 2.0)
    assert force_fields.from_force_fields(texts, atoms, 0.9, "amber").system.getNumConstraints() == 12
    with pytest.raises(ibi.InputError, match="Drude"):
        force_fields.force_field_texts([Path("swm4ndp.xml")])
