"""Forces between particles add up to nothing over a periodic box. That shows what else a file's forces hold."""

from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats, Ints

_OUT_OF_BALANCE = 0.05  # mesh electrostatics and rounding leave under a tenth of this


def imbalance(forces: Floats) -> float:
    """The net force, over what it would be if all were independent."""
    return float(np.linalg.norm(forces.sum(axis=0)) / (np.linalg.norm(forces) + 1e-300))


@dataclass(frozen=True, eq=False)
class ForceBalance:
    counted_twice: Ints  # the virtual sites whose forces are also on the atoms that place them
    notes: list[str]

    @classmethod
    def of(cls, forces: Floats, sites: Ints, name: str) -> "ForceBalance":
        """From one frame of the file `name`. OpenMM reports a site's force, and also hands it on."""
        without_sites = np.delete(forces, sites, axis=0)
        notes = []
        if forces[sites].any() and imbalance(without_sites) < imbalance(forces):
            forces = without_sites
            notes.append(f"the forces on the virtual sites of {name} are also on their atoms, and were counted once")
        else:
            sites = sites[:0]
        if imbalance(forces) > _OUT_OF_BALANCE:
            notes.append(
                f"the forces in {name} do not add up to 0, as those between particles do. It may lack some atoms, or "
                "hold the forces of a thermostat, a field or virtual sites; check that before matching them"
            )
        return cls(sites, notes)
