"""The built-in water models: each one's usual name, and its file among OpenMM's force fields."""

import re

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
