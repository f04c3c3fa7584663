"""The run folder: its lock, its tie to one problem, and the iterations stored in it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from markupsafe import escape

from ibi.core.errors import InputError
from ibi.formats import archive
from ibi.formats.atomic import cannot_write, json_text, write_file
from ibi.inference.records import Iteration, StateResult
from ibi.protocols.plan import Plan
from ibi.runs.fit_summary import FitSummary
from ibi.runs.identity import first_difference
from ibi.runs.provenance import FORMAT
from ibi.runs.sampled_model import References
from ibi.runs.validation_summary import ValidationSummary


@dataclass(frozen=True)
class Manifest:
    format: int
    identities: list[dict[str, Any]]  # of the recipe as it was given, and with its defaults; or of the problem
    has_recipe: bool = True


@dataclass(frozen=True)
class RunFolder:
    path: Path
    inputs: tuple[Path, ...] = ()  # the files that the run reads

    @property
    def recipe_file(self) -> Path:
        return self.path / "recipe.yaml"

    @property
    def store(self) -> Path:
        return self.path / "iterations"

    @property
    def checkpoint(self) -> Path:
        """What a long stage has done so far."""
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
            manifest = Manifest(held["format"], held["identities"], held.get("has_recipe", True))
            newer, _ = manifest.format > FORMAT, manifest.identities[0]
        except (OSError, ValueError, KeyError, TypeError, IndexError):
            raise InputError(
                f"{self._manifest} is damaged. Restore it, or start again in another folder with -o."
            ) from None
        if newer:
            raise InputError(f"{self.path} has format {manifest.format}, from a newer ibi. Upgrade ibi to open it.")
        return manifest

    def holds(self, identity: dict[str, Any]) -> bool:
        """Whether a run with this identity has begun here. Anything else in the folder is an error."""
        manifest = self.manifest()
        if manifest is None:
            stored = self.store.glob("[0-9]*") if self.store.is_dir() else ()
            visible = [p for p in self.path.glob("[!.]*") if p != self.store] if self.path.is_dir() else []
            if visible or any(stored):
                raise InputError(
                    f"{self.path} holds other files, which are left as they are. Choose a new or empty folder with -o."
                )
            return False
        differences = [first_difference(known, identity) for known in manifest.identities]
        if all(differences):
            what, flag = ("recipe", "-o") if manifest.has_recipe else ("problem", "out")
            raise InputError(
                f"{self.path} holds a run of another {what} ({differences[0]} differs), which is left as it is. "
                f"Choose another folder with {flag}, or delete this one."
            )
        return self._is_whole()

    def begin(self, identities: list[dict[str, Any]], prepared: Plan | References, has_recipe: bool) -> None:
        """Begin a run or take it up again, in today's format. One that has a recipe is whole once that is written."""
        manifest = self.manifest() if self._is_whole() else None
        if manifest is None or manifest.format < FORMAT:
            write_file(self._prepared, archive.pack(prepared, self.without_paths))
            known = manifest.identities if manifest else []
            write_file(self._manifest, json_text(Manifest(FORMAT, [*known, *identities], has_recipe)))

    def _is_whole(self) -> bool:
        manifest = self.manifest()
        return manifest is not None and (self.recipe_file.is_file() or not manifest.has_recipe)

    def without_paths(self, text: str) -> str:
        """With each input named by its file alone. Where that lay is of this machine, and no business of the folder."""
        for path in sorted(filter(Path.is_absolute, self.inputs), key=lambda path: -len(str(path))):
            for spelled in (str, _in_json, _in_html):
                text = text.replace(spelled(str(path)), spelled(path.name))
        return text

    def write(self, name: str, text: str) -> None:
        write_file(self.path / name, self.without_paths(text))

    def keep(self, name: str, record: Any) -> None:
        write_file(self.store / name, archive.pack(record, self.without_paths))

    def plan(self) -> Plan:
        with self.reading():
            return archive.unpack(self._prepared, Plan)

    def references(self) -> References | None:
        """Those of a validation. Format 1 did not store them."""
        manifest = self.manifest()
        with self.reading():
            return None if manifest and manifest.format == 1 else archive.unpack(self._prepared, References)

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except archive.DamagedArchive as damage:
            raise InputError(f"{self.store}: {damage}. Restore it, or start again in another folder with -o.") from None
        except archive.UnknownKind as kind:
            raise InputError(f"{self.path} holds {kind}. Open it from the script that defines that.") from None

    def add(self, iteration: Iteration) -> None:
        self.keep(f"{iteration.number:04d}.npz", iteration)
        self.checkpoint.unlink(missing_ok=True)

    def history(self) -> tuple[list[Iteration], list[str]]:
        """The iterations up to the first that is missing or damaged, and a note if one is damaged."""
        history: list[Iteration] = []
        while (path := self.store / f"{len(history) + 1:04d}.npz").exists():
            try:
                history.append(_with_properties(archive.unpack(path, Iteration)))
            except archive.DamagedArchive as damage:
                return history, [f"{damage}; going on from iteration {len(history)}."]
        return history, []

    def set_aside_after(self, count: int) -> None:
        """Iterations past a damaged one would otherwise be taken for the sequel of its replacement."""
        for path in self.store.glob("[0-9]*.npz"):
            if path.stem.isdigit() and int(path.stem) > count:
                path.replace(path.with_suffix(".discarded"))

    def write_summary(self, summary: FitSummary | ValidationSummary) -> None:
        self.write("summary.json", json_text(summary))

    def summary(self) -> dict[str, Any]:
        """As JSON, since any release may have written it."""
        try:
            return dict(json.loads((self.path / "summary.json").read_bytes()))
        except (OSError, ValueError):
            raise InputError(
                f"{self.path} has no readable summary.json. Give a folder that ibi run has finished."
            ) from None


def _in_json(text: str) -> str:
    return json.dumps(text)[1:-1]


def _with_properties(iteration: Iteration) -> Iteration:
    """Format 1 had no `properties`, and kept what its constraints needed in other fields."""

    def completed(state: StateResult) -> StateResult:
        integrals = {
            f"kirkwood_buff {name}": measured.kirkwood_buff
            for name, measured in state.comparisons.items()
            if measured.kirkwood_buff
        }
        held = {"pressure": state.pressure, "compressibility": state.compressibility, **integrals}
        return replace(state, properties=held | state.properties)

    return replace(iteration, states=list(map(completed, iteration.states)))


def _in_html(text: str) -> str:
    return str(escape(text))
