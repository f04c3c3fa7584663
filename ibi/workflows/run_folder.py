"""The run folder: its lock, its tie to one recipe, and the iterations stored in it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ibi.core.errors import InputError
from ibi.formats import archive
from ibi.formats.atomic import cannot_write, json_text, write_file
from ibi.formats.yaml_file import yaml_text
from ibi.inversion.records import Iteration
from ibi.potentials.spline import SplineForm
from ibi.recipe.loading import dump
from ibi.recipe.resolved import content_hash, first_difference, identity
from ibi.recipe.schema import Recipe

FORMAT = 1


@dataclass(frozen=True)
class _Splines:
    splines: dict[str, SplineForm]


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def recipe_file(self) -> Path:
        return self.path / "recipe.yaml"

    @property
    def store(self) -> Path:
        return self.path / "iterations"

    @property
    def _manifest(self) -> Path:
        return self.store / "run.json"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops this lock when its process dies, however it dies."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / ".lock", timeout=0)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{self.path} is in use by another ibi process. Wait for it to end, or choose another folder with -o."
            ) from None
        except OSError as error:
            raise cannot_write(self.path, error) from None
        try:
            yield
        finally:
            lock.release()

    def manifest(self) -> dict[str, Any] | None:
        if not self._manifest.is_file():
            return None
        try:
            manifest = dict(json.loads(self._manifest.read_bytes()))
            newer, _ = manifest["format"] > FORMAT, manifest["identities"][0]
        except (OSError, ValueError, KeyError, TypeError, IndexError):
            raise InputError(
                f"{self._manifest} is damaged. Restore it, or start again in another folder with -o."
            ) from None
        if newer:
            raise InputError(f"{self.path} has format {manifest['format']}, from a newer ibi. Upgrade ibi to open it.")
        return manifest

    def holds(self, recipe: Recipe) -> bool:
        """Whether a run of this recipe has begun here. Anything else in the folder is an error."""
        manifest = self.manifest()
        if manifest is None:
            stored = self.store.glob("[0-9]*") if self.store.is_dir() else ()
            visible = [p for p in self.path.glob("[!.]*") if p != self.store] if self.path.is_dir() else []
            if visible or any(stored):
                raise InputError(
                    f"{self.path} holds other files, which are left as they are. Choose a new or empty folder with -o."
                )
            return False
        differences = [first_difference(known, identity(recipe)) for known in manifest["identities"]]
        if all(differences):
            raise InputError(
                f"{self.path} holds a run of another recipe ({differences[0]} differs), which is left as it is. "
                "Choose another folder with -o, or delete this one."
            )
        return self.recipe_file.is_file()

    def begin(self, asked: Recipe, resolved: Recipe, splines: dict[str, SplineForm]) -> None:
        """recipe.yaml, written last by `write_recipe`, marks the beginning as complete."""
        write_file(self._manifest, json_text({"format": FORMAT, "identities": [identity(asked), identity(resolved)]}))
        if splines:
            write_file(self.store / "splines.npz", archive.pack(_Splines(splines)))

    def write_recipe(self, recipe: Recipe) -> None:
        """With copies of its input files, the folder can be moved, resumed and exported on its own."""
        # These may be huge, or include other files by relative paths.
        models = [model for model in (recipe.model, *recipe.models) if model]
        in_place = {path for m in models for path in (m.trajectory, m.topology, *(m.forcefield or ()))}

        def copied(path: Path) -> str:
            if path in in_place or not path.is_file():
                return str(path)
            copy = self.path / "inputs" / content_hash(path)[:8] / path.name
            if not copy.exists():
                write_file(copy, path.read_bytes())
            return copy.relative_to(self.path).as_posix()

        write_file(self.recipe_file, yaml_text(dump(recipe, copied)))

    def splines(self) -> dict[str, SplineForm]:
        try:
            return archive.unpack(self.store / "splines.npz", _Splines).splines
        except archive.DamagedArchive as damage:
            raise InputError(f"{self.store}: {damage}. Restore it, or start again in another folder with -o.") from None

    def add(self, iteration: Iteration) -> None:
        write_file(self.store / f"{iteration.number:04d}.npz", archive.pack(iteration))

    def history(self) -> tuple[list[Iteration], list[str]]:
        """The iterations up to the first that is missing or damaged, and a note if one is damaged."""
        history: list[Iteration] = []
        while (path := self.store / f"{len(history) + 1:04d}.npz").exists():
            try:
                history.append(archive.unpack(path, Iteration))
            except archive.DamagedArchive as damage:
                return history, [f"{damage}; going on from iteration {len(history)}."]
        return history, []

    def set_aside_after(self, count: int) -> None:
        """Iterations past a damaged one would otherwise be taken for the sequel of its replacement."""
        for path in self.store.glob("[0-9]*.npz"):
            if path.stem.isdigit() and int(path.stem) > count:
                path.replace(path.with_suffix(".discarded"))

    def summary(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / "summary.json").read_bytes()))
        except (OSError, ValueError):
            raise InputError(
                f"{self.path} has no readable summary.json. Give a folder that ibi run has finished."
            ) from None
