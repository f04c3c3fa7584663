"""The built-in water models, and OpenMM's other force fields."""

import importlib.util
import os
import re
from pathlib import Path

WATER_MODELS = {
    "tip3p": ("TIP3P", "tip3p.xml"),
    "spce": ("SPC/E", "spce.xml"),
    "tip4pew": ("TIP4P-Ew", "tip4pew.xml"),
    "tip4p2005": ("TIP4P/2005", "charmm36/tip4p2005.xml"),
    "opc": ("OPC", "opc.xml"),
    "opc3": ("OPC3", "opc3.xml"),
    "tip3pfb": ("TIP3P-FB", "tip3pfb.xml"),
    "tip4pfb": ("TIP4P-FB", "tip4pfb.xml"),
}


def water_key(name: str) -> str:
    """'spce' from 'SPC/E'."""
    return re.sub(r"[\W_]", "", name.lower())


def openmm_data() -> Path:
    """The folder of OpenMM's own force fields, found without importing it."""
    specification = importlib.util.find_spec("openmm")
    assert specification and specification.origin
    return Path(specification.origin).parent / "app" / "data"


def openmms_own(path: Path) -> Path | None:
    """The file of OpenMM's that a path means, which is a folder that exists and then a name like amber14/tip3p.xml."""
    for depth in (2, 1):
        file = openmm_data().joinpath(*path.parts[-depth:])
        if len(path.parents) >= depth and os.path.isfile(file) and os.path.isdir(path.parents[depth - 1]):
            return file
    return None
