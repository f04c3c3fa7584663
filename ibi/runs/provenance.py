"""What wrote a run folder."""

import platform
from dataclasses import dataclass
from importlib.metadata import version

FORMAT = 3


@dataclass(frozen=True)
class Provenance:
    format: int
    task: str
    units: str
    seed: int
    versions: dict[str, str]

    @classmethod
    def of(cls, task: str, units: str, seed: int) -> "Provenance":
        versions = {name: version(name) for name in ("ibi", "openmm", "numba", "numpy", "scipy")}
        versions["python"] = platform.python_version()
        return cls(FORMAT, task, units, seed, versions)
