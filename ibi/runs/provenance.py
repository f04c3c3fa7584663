"""What wrote a run folder."""

import platform
from dataclasses import dataclass
from importlib.metadata import version

from ibi.recipe.schema import Recipe

FORMAT = 2


@dataclass(frozen=True)
class Provenance:
    format: int
    task: str
    units: str
    seed: int
    versions: dict[str, str]

    @classmethod
    def of(cls, recipe: Recipe) -> "Provenance":
        versions = {name: version(name) for name in ("ibi", "openmm", "numba", "numpy", "scipy")}
        versions["python"] = platform.python_version()
        return cls(FORMAT, recipe.task, recipe.units, recipe.simulation.seed, versions)
