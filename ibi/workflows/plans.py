"""Planning a derive or refine run, new or resumed."""

from dataclasses import replace

from ibi.recipe.loading import Loaded, load_recipe
from ibi.recipe.planning import plan_beads
from ibi.recipe.resolved import Planned, with_free_keys
from ibi.workflows.run_folder import RunFolder


def plan_fit(loaded: Loaded, platform: str, workers: int, folder: RunFolder | None = None) -> Planned:
    """With the `folder` of a run that has begun, the defaults it resolved hold, whatever today's are."""
    splines = None
    if folder is not None:
        stored = load_recipe(folder.recipe_file)
        loaded, splines = (
            replace(stored, recipe=with_free_keys(stored.recipe, loaded.recipe)),
            folder.splines(),
        )
    if loaded.recipe.model is None:
        return plan_beads(loaded, platform, workers, splines)
    from ibi.recipe.refinement import plan_atoms  # brings in MDAnalysis and OpenMM's application layer

    return plan_atoms(loaded, platform, workers, splines)
