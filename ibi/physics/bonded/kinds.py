"""Bonds, angles and dihedrals, as a user states them."""

from ibi.physics.bonded.prior import BondedPrior
from ibi.physics.tables.kinds import DeclaredTable, SplineSettings
from ibi.physics.tables.prior import Prior


class BondedTable(SplineSettings, DeclaredTable):
    prior: Prior = BondedPrior()
    """What is expected of a free table."""


class BondTable(BondedTable):
    """The potential of the bonds that molecules list under its name: `BondTable("bond", fit="harmonic")`."""

    kind = "bond"
    section = "bonds"


class AngleTable(BondedTable):
    """The potential of the angles that molecules list under its name."""

    kind = "angle"
    section = "angles"


class DihedralTable(BondedTable):
    """The potential of the dihedrals that molecules list under its name. 0 is cis, and ±π is trans."""

    kind = "dihedral"
    section = "dihedrals"
