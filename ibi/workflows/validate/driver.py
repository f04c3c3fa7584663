"""Validate: from a list of models to a ranked run folder."""

import math
from collections.abc import Mapping, Sequence, ValuesView
from dataclasses import replace
from pathlib import Path

from ibi.core.errors import IbiError, InputError
from ibi.core.geometry import DISTANCE
from ibi.formats import account, archive
from ibi.physics.pairs.distribution import PairDistribution
from ibi.physics.scattering.total import WAVENUMBER, ScatteringTotal
from ibi.protocols.comparison import Comparison
from ibi.recipe.identity import identity
from ibi.recipe.in_folder import begin
from ibi.recipe.loading import Loaded
from ibi.report.page import Section
from ibi.runs.csv_files import comparison_tables, write_tables
from ibi.runs.folder import RunFolder
from ibi.runs.provenance import Provenance
from ibi.runs.sampled_model import Reference, References, SampledModel, folder_name
from ibi.runs.validation_summary import MEASURE_LABELS, FailedModel, ModelRow, ReferenceRow, ValidationSummary
from ibi.sampling.engine import Engine, Request
from ibi.structure.landmarks import find_landmarks
from ibi.system.samples import Samples
from ibi.workflows.production import Subject, produce, save_trajectory
from ibi.workflows.progress import Progress
from ibi.workflows.validate import ranking
from ibi.workflows.validate.candidates import Candidate
from ibi.workflows.validate.references import read_references
from ibi.workflows.validate.scores import ScoredPair, compare

_BELOW_THE_WINDOW = 0.95  # of its start, from where a reference's neighbours are counted


def candidates_of(loaded: Loaded, references: References) -> list[Candidate]:
    recipe = loaded.recipe
    if not recipe.models:
        raise loaded.error(("models",), "is missing. List them, like [tip3p, spce].")
    if recipe.thresholds.density and (recipe.pressure is None or recipe.density is None):
        raise loaded.error(
            ("thresholds", "density"),
            "needs the recipe's density, and a pressure so that the models find their own.",
        )
    if recipe.density and recipe.density.relative_error:
        raise loaded.error(("density",), "cannot be inferred, since validate fits nothing. Give its value alone.")
    if recipe.analyze and not recipe.pairs:
        raise loaded.error(("analyze",), "looks at the first of the pairs. Add one with its target, or remove this.")
    candidates = [Candidate(loaded, source, references.by_pair, references.totals) for source in recipe.models]
    folders = [folder_name(candidate.name).lower() for candidate in candidates]
    for index, candidate in enumerate(candidates):
        if candidate.is_only_sampled and (candidate.source.run or not candidate.is_simulated):
            raise loaded.error(("models", index), "has nothing to be held against. Add pairs or scattering.")
        if folders.index(folders[index]) != index:
            raise loaded.error(
                ("models", index),
                f"'{candidate.name}' would share its files with an earlier model. Give it another name.",
            )
    return candidates


def replicas_for(candidates: Sequence[Candidate], workers: int) -> int:
    """Each replica equilibrates on its own, so there are no more than it takes to keep the workers busy."""
    simulated = max(sum(candidate.is_simulated for candidate in candidates), 1)
    return candidates[0].recipe.simulation.replicas or math.ceil(workers / simulated)


def stored_models(folder: RunFolder, candidates: Sequence[Candidate]) -> dict[str, SampledModel]:
    """The finished models. Others may be added to a folder, but none of these may go or change."""
    stored, asked = {}, {candidate.fingerprint for candidate in candidates}
    for path in sorted(folder.store.glob("model-*.npz")):
        try:
            model = archive.unpack(path, SampledModel)
        except archive.DamagedArchive:
            continue  # it is measured again
        if model.fingerprint not in asked:
            raise InputError(
                f"{folder.path} holds results for '{model.name}', which this recipe lacks or defines otherwise; "
                "they are "
                "left as they are. Choose another folder with -o, or delete this one."
            )
        stored[model.name] = model
    return stored


def validate(
    loaded: Loaded, folder: RunFolder, engine: Engine, platform: str, workers: int, progress: Progress
) -> ValidationSummary:
    """Begin a validation, or take up the folder's own."""
    stored = folder.references() if folder.holds(identity(loaded.recipe)) else None
    with account.ledger() as read:
        references = stored or read_references(loaded)
    references = stored or replace(references, read=tuple(read))
    candidates = candidates_of(loaded, references)  # bad input must leave no folder behind
    with folder.locked():
        folder.holds(identity(loaded.recipe))  # another process may have begun in it since
        stored_models(folder, candidates)
        begin(folder, loaded.recipe, loaded.recipe, references)
        return _measure_all(loaded, candidates, folder, engine, platform, workers, progress)


def _measure_all(
    loaded: Loaded,
    candidates: Sequence[Candidate],
    folder: RunFolder,
    engine: Engine,
    platform: str,
    workers: int,
    progress: Progress,
) -> ValidationSummary:
    done, failed = stored_models(folder, candidates), dict[str, str]()
    if done:
        progress.note(f"Going on with {len(done)} finished models in {folder.path}.")
    (folder.path / "report.html").unlink(missing_ok=True)
    replicas = replicas_for(candidates, workers)
    accounts: dict[str, ValuesView[str]] = {}  # of each model's files

    def keep(model: SampledModel) -> None:
        model = replace(model, read=tuple(accounts[model.name]))
        references = candidates[0].references
        scored = _scored(model, references)
        folder.keep(f"model-{model.fingerprint}.npz", model)
        done[model.name] = model
        progress.model_done(
            ranking.model_row(model, scored, ranking.basis_of_ranking(references, [model]), references, loaded.recipe)
        )
        _write_results(loaded, candidates, done, failed, folder, "interrupted")

    def give_up(candidate: Candidate, error: IbiError) -> None:
        failed[candidate.name] = f"{loaded.document.where(('models', candidates.index(candidate)))}: {error}"
        progress.note(f"{candidate.name} failed: {failed[candidate.name]}")

    _write_results(loaded, candidates, done, failed, folder, "interrupted")
    waiting: list[tuple[Candidate, Request, list[str]]] = []
    for candidate in (candidate for candidate in candidates if candidate.name not in done):
        progress.working(f"setting up {candidate.name}", None)
        try:
            with account.ledger() as accounts[candidate.name]:
                if candidate.is_simulated:
                    waiting.append((candidate, *candidate.request(platform, replicas)))
                else:
                    keep(candidate.from_files())
        except IbiError as error:
            give_up(candidate, error)
    waiting.sort(key=lambda entry: -len(entry[1].model.masses))  # the longest first, so that all end together
    if waiting:
        progress.working("sampling " + ", ".join(entry[0].name for entry in waiting), None)
    for index, outcome in engine.sample([request for _, request, _ in waiting]):
        candidate, request, notes = waiting[index]
        try:
            if not isinstance(outcome, Samples):
                raise outcome
            if candidate.is_only_sampled:
                save_trajectory(request, outcome, folder.path / "trajectory" / folder_name(candidate.name))
            keep(candidate.from_samples(request, outcome, notes))
        except IbiError as error:
            give_up(candidate, error)
    if not done:
        raise InputError("No model could be measured.\n" + "\n".join(failed.values()))

    summary, comparisons = _write_results(loaded, candidates, done, failed, folder, "done")
    sections: list[Section] = []
    if (loaded.recipe.analyze or loaded.recipe.save_trajectory) and not candidates[0].is_only_sampled:
        subjects = [_subject(c, done[c.name], comparisons[c.name], platform) for c in candidates if c.name in done]
        analyses, sections = produce(loaded.recipe, subjects, folder, engine, progress)
        folder.write_summary(summary := replace(summary, analyses=analyses))
    progress.concluded(summary, folder.path)
    from ibi.report.validation_page import validation_page  # Matplotlib is slow to import

    folder.write(
        "report.html",
        validation_page(
            loaded.title or folder.path.name, summary, comparisons, sections, {n: m.totals for n, m in done.items()}
        ),
    )
    return summary


def _scored(model: SampledModel, references: Mapping[str, Reference]) -> dict[str, ScoredPair]:
    return {name: compare(model, name, reference) for name, reference in references.items() if name in model.pairs}


def _subject(
    candidate: Candidate, model: SampledModel, comparisons: Mapping[str, Comparison], platform: str
) -> Subject:
    request = replace(candidate.request(platform, 1)[0], starts=model.ends[:1]) if candidate.is_simulated else None
    trajectory = candidate.trajectory() if candidate.source.trajectory else None
    name = next(iter(comparisons), "")
    selection = (candidate.source.select.get(name) or candidate.recipe.pairs[name].select) if name else None
    return Subject(
        model.name,
        folder_name(model.name),
        comparisons,
        candidate.recipe.temperature or 0.0,
        request,
        trajectory,
        selection,
    )


def _write_results(
    loaded: Loaded,
    candidates: Sequence[Candidate],
    done: Mapping[str, SampledModel],
    failed: Mapping[str, str],
    folder: RunFolder,
    status: str,
) -> tuple[ValidationSummary, dict[str, dict[str, Comparison]]]:
    recipe, found = loaded.recipe, candidates[0].references
    basis, rows, comparisons = ranking.basis_of_ranking(found, list(done.values())), [], {}
    for model in done.values():
        scored = _scored(model, found)
        comparisons[model.name] = {name: pair.comparison for name, pair in scored.items()}
        for name, seen in comparisons[model.name].items():
            write_tables(
                folder.path, comparison_tables(Path(folder_name(model.name), name), seen, PairDistribution, DISTANCE)
            )
        for name, seen in model.totals.items():
            write_tables(
                folder.path, comparison_tables(Path(folder_name(model.name), name), seen, ScatteringTotal, WAVENUMBER)
            )
        rows.append(ranking.model_row(model, scored, basis, found, recipe))
    rows = ranking.in_order(rows, measure := ranking.ranking_measure(recipe))
    described = {}
    for name, reference in found.items():
        # Under NPT a model has its own density; the reference has the recipe's.
        measured = [(m.pairs[name].neighbour_density, m.density_error or 0.0) for m in done.values() if name in m.pairs]
        density = next((value / (1 + off) for value, off in measured if value), None)
        outside_core = reference.raw.y * (reference.raw.x >= reference.window[0] * _BELOW_THE_WINDOW)
        landmarks = find_landmarks(reference.raw.x, outside_core, density).figures()
        typical = {str(key): span for key, span in recipe.pairs[name].typical.items()}
        described[name] = ReferenceRow(
            reference.raw.source, (reference.window[0], basis.get(name, reference.window[1])), landmarks, typical
        )
    is_only_sampled = candidates[0].is_only_sampled
    verdicts = [row.passed for row in rows if row.passed is not None]
    summary = ValidationSummary(
        provenance=Provenance.of(recipe.task, recipe.units, recipe.simulation.seed),
        status=status,
        message=(_on_sampling(rows, failed) if is_only_sampled else _message(rows, failed, measure))
        if status == "done"
        else "Interrupted. The same command goes on with the unfinished models.",
        passed=False if failed else all(verdicts) if verdicts else None,
        ranked_by=measure,
        ranked_on=list(recipe.scattering if measure == "r_factor" else basis),
        models=rows,
        failed=[FailedModel(name, error) for name, error in failed.items()],
        indistinguishable=ranking.indistinguishable(rows, measure),
        warnings=[] if is_only_sampled else ranking.warnings(rows, measure),
        references=described,
        read=list(
            dict.fromkeys(line for source in (folder.references(), *done.values()) if source for line in source.read)
        ),
    )
    folder.write_summary(summary)
    return summary, {row.name: comparisons[row.name] for row in rows}


def _on_sampling(rows: Sequence[ModelRow], failed: Mapping[str, str]) -> str:
    parts = [f"Sampled {row.frames:,} frames of {row.name}." for row in rows]
    parts += [f"{row.name} may not be equilibrated." for row in rows if row.equilibrated is False]
    parts += [f"{name} could not be sampled." for name in failed]
    return " ".join(parts + ["For one bead a molecule, give this run's folder to ibi map."] * (len(rows) == 1))


def _message(rows: Sequence[ModelRow], failed: Mapping[str, str], measure: str) -> str:
    best = rows[0].scores.of(measure) if rows[0].ranked else None
    standing = "is closest to the reference, with" if len(rows) > 1 else "differs from the reference by"
    parts = [f"{rows[0].name} {standing} {MEASURE_LABELS[measure]} {best.value:.3g}."] if best else []
    parts += [f"{a} and {b} cannot be told apart." for a, b in ranking.indistinguishable(rows, measure)]
    parts += ranking.warnings(rows, measure)
    parts += [f"{row.name} may not be equilibrated." for row in rows if row.equilibrated is False and not row.failures]
    parts += [f"{row.name} fails: {'; '.join(row.failures)}." for row in rows if row.failures]
    return " ".join(parts + [f"{name} could not be measured." for name in failed])
