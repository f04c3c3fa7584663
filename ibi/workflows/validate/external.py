"""The box and the dynamics on which another engine's potential is validated."""

from dataclasses import replace

from ibi.physics.force_fields.source import ModelSource
from ibi.preparation.beads import BeadContents
from ibi.preparation.contents import Demands
from ibi.preparation.references import with_references
from ibi.preparation.terms import Terms
from ibi.protocols.plan import Dynamics
from ibi.protocols.problem import Problem, State
from ibi.recipe.loading import Loaded
from ibi.recipe.translation import material_on
from ibi.sampling.engine import NEW_BOX_EQUILIBRATION
from ibi.system.particles import BeadModel

QUENCHES = 8  # of a glass
_FRAMES = 1000


def external_box(loaded: Loaded, source: ModelSource, platform: str) -> tuple[BeadModel, Dynamics]:
    """As a refinement would have them, without any coordinate."""
    recipe, given = loaded.recipe, loaded.recipe.simulation
    state = State(material_on(source, loaded, recipe), recipe.temperature or 0.0, phase=recipe.phase or "liquid")
    terms = with_references(Terms(Problem([state], simulation=given, origin=loaded.document)))
    state = terms.problem.states[0]
    contents = BeadContents.of(terms, state, max(pair.cutoff or 0.0 for pair in terms.pairs.values()))
    dynamics = contents.dynamics(platform, Demands({}, [], state.kt, contents.density, 0, 1))
    settling = dynamics.equilibration * (1 if state.phase == "glass" else NEW_BOX_EQUILIBRATION)
    steps = given.steps or _FRAMES * dynamics.stride
    return contents.model(()), replace(dynamics, steps=steps, equilibration=given.equilibration or settling)
