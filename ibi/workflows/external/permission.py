"""Whether a run may import the user's code, and from where."""

from collections.abc import Iterable
from pathlib import Path

from ibi.physics.force_fields.source import ModelSource
from ibi.recipe.loading import Loaded
from ibi.sampling.external.lammps_words import runs_python
from ibi.sampling.external.model import CodeFolders, needs_the_flag


def models_of(loaded: Loaded) -> list[ModelSource]:
    return [model for model in (loaded.recipe.model, *loaded.recipe.models) if model]


def folder_of(loaded: Loaded) -> Path:
    return Path(loaded.document.source).parent


def code_folders(models: Iterable[ModelSource], beside: Path) -> list[Path]:
    own = [model.ase.file.parent for model in models if model.ase and model.ase.file]
    return [folder.absolute() for folder in (*own, beside)]


def code_folders_of(loaded: Loaded, is_allowed: bool) -> CodeFolders:
    """For a command that cannot do without the code. It is refused here, before anything is read or written."""
    if is_allowed:
        return code_folders(models_of(loaded), folder_of(loaded))
    for number, model in enumerate(models_of(loaded)):
        if model.ase or (model.lammps and runs_python(model.lammps.pair_style)):
            with loaded.at(*(("model",) if loaded.recipe.model else ("models", number))):
                raise needs_the_flag("its calculator" if model.ase else "its pair style")
    return None
