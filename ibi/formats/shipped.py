"""The recipes and curves that come with the package."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries them inside the package; a checkout has them beside it.
ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent


def recipes() -> dict[str, Path]:
    return {path.stem: path for path in sorted((ROOT / "recipes").glob("*.yaml"))}


def curves() -> dict[str, Path]:
    return {path.stem: path for path in sorted((ROOT / "data").glob("*.csv"))}


def curve_path(path: Path, folder: Path = Path()) -> Path:
    """The file at `path` from `folder` if there is one, or else the shipped curve of that name."""
    own = folder / os.path.expanduser(path)
    return own if os.path.isfile(own) else curves().get(str(path), own)
