"""Importing this makes every built-in kind known by the tag that run folders store it under."""

import ibi.physics.bonded.distribution
import ibi.physics.bonded.splines
import ibi.physics.external.base
import ibi.physics.external.correction
import ibi.physics.external.pressure
import ibi.physics.force_fields.interaction
import ibi.physics.interfaces.profile
import ibi.physics.interfaces.tension
import ibi.physics.many_body.distribution
import ibi.physics.many_body.splines
import ibi.physics.pairs.distribution
import ibi.physics.pairs.neighbours
import ibi.physics.pairs.predicted
import ibi.physics.pairs.reference
import ibi.physics.pairs.spline
import ibi.physics.scattering.small_angle
import ibi.physics.scattering.total
import ibi.physics.tables.formula
import ibi.physics.temperature.linear
import ibi.physics.thermodynamics.evidence  # noqa: F401
