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
from ibi.inversion.problem import Problem
from ibi.inversion.records import Iteration
from ibi.planning.resolved import Plan
from ibi.recipe.loading import dump, load_recipe
from ibi.recipe.schema import Recipe
from ibi.runs import format_1
from ibi.runs.fit_summary import FitSummary
from ibi.runs.identity import content_hash, first_difference, identity
from ibi.runs.provenance import FORMAT
from ibi.runs.sampled_model import References
from ibi.runs.validation_summary import ValidationSummary
from ibi.simulation import force_field_fit  # noqa: F401  (its kinds must be known before a folder is read)


@dataclass(frozen=True)
class Manifest:
    format: int
    identities: list[dict[str, Any]]  # of the recipe as it was given, and with its defaults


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
    def checkpoint(self) -> Path:
        """The sampling so far of an iteration that is not finished."""
        return self.store / "unfinished.npz"

    @property
    def _manifest(self) -> Path:
        return self.store / "run.json"

    @property
    def _prepared(self) -> Path:
        return self.store / "problem.npz"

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

    def manifest(self) -> Manifest | None:
        if not self._manifest.is_file():
            return None
        try:
            held = json.loads(self._manifest.read_bytes())
            manifest = Manifest(held["format"], held["identities"])
            newer, _ = manifest.format > FORMAT, manifest.identities[0]
        except (OSError, ValueError, KeyError, TypeError, IndexError):
            raise InputError(
                f"{self._manifest} is damaged. Restore it, or start again in another folder with -o."
            ) from None
        if newer:
            raise InputError(f"{self.path} has format {manifest.format}, from a newer ibi. Upgrade ibi to open it.")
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
        differences = [first_difference(known, identity(recipe)) for known in manifest.identities]
        if all(differences):
            raise InputError(
                f"{self.path} holds a run of another recipe ({differences[0]} differs), which is left as it is. "
                "Choose another folder with -o, or delete this one."
            )
        return self.recipe_file.is_file()

    def begin(self, asked: Recipe, resolved: Recipe, prepared: Problem | References) -> None:
        """Begin a run or take it up again, in today's format. recipe.yaml comes last, and marks that as complete."""
        manifest = self.manifest() if self.recipe_file.is_file() else None
        if manifest is None or manifest.format < FORMAT:
            write_file(self._prepared, archive.pack(prepared))
            identities = manifest.identities if manifest else [identity(asked), identity(resolved)]
            write_file(self._manifest, json_text(Manifest(FORMAT, identities)))
        self._write_recipe(resolved)

    def _write_recipe(self, recipe: Recipe) -> None:
        """With copies of its input files, the folder can be moved, resumed and exported on its own."""
        # These may be huge, or include other files by relative paths.
        models = [model for model in (recipe.model, *recipe.models) if model]
        in_place = {path for m in models for path in (m.trajectory, m.topology, *(m.forcefield or ()))}
        sources = (each.forces for each in (recipe, *recipe.states.values()) if each.forces)
        in_place |= {path for source in sources for path in (source.trajectory, source.topology)}

        def copied(path: Path) -> str:
            if path in in_place or not path.is_file():
                return str(path)
            copy = self.path / "inputs" / content_hash(path)[:8] / path.name
            if not copy.exists():
                write_file(copy, path.read_bytes())
            return copy.relative_to(self.path).as_posix()

        write_file(self.recipe_file, yaml_text(dump(recipe, copied)))

    def plan(self) -> Plan:
        """The problem of a derive or refine run, as it was planned when the run began."""
        loaded = load_recipe(self.recipe_file)
        with self._reading():
            if self._is_format_1():
                return Plan(loaded.recipe, format_1.rebuilt_problem(loaded, self.store, self.history()[0]))
            return Plan(loaded.recipe, archive.unpack(self._prepared, Problem))

    def references(self) -> References | None:
        """Those of a validation. Format 1 did not store them."""
        with self._reading():
            return None if self._is_format_1() else archive.unpack(self._prepared, References)

    def _is_format_1(self) -> bool:
        return (manifest := self.manifest()) is not None and manifest.format == 1

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except archive.DamagedArchive as damage:
            raise InputError(f"{self.store}: {damage}. Restore it, or start again in another folder with -o.") from None

    def add(self, iteration: Iteration) -> None:
        write_file(self.store / f"{iteration.number:04d}.npz", archive.pack(iteration))
        self.checkpoint.unlink(missing_ok=True)

    def history(self) -> tuple[list[Iteration], list[str]]:
        """The iterations up to the first that is missing or damaged, and a note if one is damaged."""
        history: list[Iteration] = []
        while (path := self.store / f"{len(history) + 1:04d}.npz").exists():
            try:
                history.append(format_1.with_properties(archive.unpack(path, Iteration)))
            except archive.DamagedArchive as damage:
                return history, [f"{damage}; going on from iteration {len(history)}."]
        return history, []

    def set_aside_after(self, count: int) -> None:
        """Iterations past a damaged one would otherwise be taken for the sequel of its replacement."""
        for path in self.store.glob("[0-9]*.npz"):
            if path.stem.isdigit() and int(path.stem) > count:
                path.replace(path.with_suffix(".discarded"))

    def write_summary(self, summary: FitSummary | ValidationSummary) -> None:
        write_file(self.path / "summary.json", json_text(summary))

    def summary(self) -> dict[str, Any]:
        """As JSON, since any release may have written it."""
        try:
            return dict(json.loads((self.path / "summary.json").read_bytes()))
        except (OSError, ValueError):
            raise InputError(
                f"{self.path} has no readable summary.json. Give a folder that ibi run has finished."
            ) from None
