"""A force field's own numbers as an interaction.

Each set of parameters is written into the force field's text and built by OpenMM, so any mixing rule holds and what
is handed over is what was sampled. ∂U/∂θ is a finite difference between such Systems, on every frame.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self
from xml.etree import ElementTree

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.formatting import Axis, with_error
from ibi.core.grid import Grid
from ibi.formats.topologies.gromacs_lines import with_short_lines
from ibi.physics.force_fields.edits import XmlEdit
from ibi.physics.force_fields.free_numbers import SCALES, Scales
from ibi.physics.thermodynamics.properties import READINGS, FrameTotal
from ibi.protocols.interaction import EnergyFunction, ForceKernel, Interaction
from ibi.system.coordinates import Coordinate, Counter, in_first_sub_bins
from ibi.system.force_field_text import EditableForceField, GromacsForceField, TypeChange, xml_text
from ibi.system.particles import AtomisticModel, BeadModel, Model

_LEFT_FREE = 0.5  # an error over the prior's, from which the prior decides as much as the data
_NAMED_SHARE = 0.05  # of a combination


@dataclass(frozen=True, eq=False)
class ForceFieldReadings(Coordinate, tag="force field readings"):
    """Numbers of the whole frame, one to a bin, in the order of `FrameTotal`. `members` is each particle's molecule."""

    with_cohesion: bool = False
    systems: tuple[str, ...] = ()  # the one that is sampled, then each with one parameter moved
    differences: tuple[float, ...] = ()

    @classmethod
    def of(cls, model: Model, parameters: int, with_cohesion: bool) -> Self:
        return cls(READINGS, Grid(1.0, FrameTotal.count(parameters)), (model.molecules.of_particle,), with_cohesion)

    @classmethod
    def counter(cls, coordinates: Sequence[Self], exclusions: Exclusions, volume: float) -> Counter:
        from ibi.physics.force_fields.energy_meters import EnergyMeters  # planning does without contexts

        (readings,) = coordinates
        meters = EnergyMeters(readings.systems, readings.members[0], readings.with_cohesion)

        def count(positions: Floats, box: Box) -> list[Floats]:
            energies, cohesion = meters.read(positions, box)
            slopes = [(values[1:] - values[:1]) / readings.differences for values in (energies, cohesion)]
            return [in_first_sub_bins(np.r_[box.volume, cohesion[:1].sum(), *slopes])]

        return count


@dataclass(frozen=True, eq=False)
class ChangedForceField(EnergyFunction, tag="changed force field"):
    """It adds no force: it replaces the model's System."""

    original: EditableForceField
    versions: tuple[EditableForceField, ...]  # as for `ForceFieldReadings.systems`
    differences: tuple[float, ...]

    exports = ("openmm", "gromacs")
    is_curve = False
    changes_the_model = True

    @property
    def axis(self) -> Axis:
        return Axis("parameter", "", "parameter")

    def energy(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    def force(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    @classmethod
    def kernel(cls, functions: Mapping[str, Self], model: BeadModel, skin: float) -> ForceKernel:
        raise TypeError("only atoms have a force field")

    def applied_to(self, model: Model) -> Model:
        from ibi.physics.force_fields.building import rebuilt

        assert isinstance(model, AtomisticModel)
        systems = tuple(rebuilt(model, version) for version in self.versions)
        coordinates = tuple(
            replace(coordinate, systems=systems, differences=self.differences)
            if isinstance(coordinate, ForceFieldReadings)
            else coordinate
            for coordinate in model.coordinates
        )
        texts = (self.versions[0].text,) if model.force_fields else ()
        return replace(model, system=systems[0], force_fields=texts, coordinates=coordinates)

    def displacements(self, model: Model) -> list[tuple[Callable[[Floats], Floats], float] | None]:
        from ibi.physics.force_fields.reshaping import Reshaping  # brings in numba

        readings = model.coordinate[READINGS]
        assert isinstance(readings, ForceFieldReadings)
        sampled, *moved = readings.systems
        reshapings = zip((Reshaping.between(sampled, other) for other in moved), self.differences, strict=True)
        return [(reshaping, difference) if reshaping else None for reshaping, difference in reshapings]

    def own_files(self, format: str) -> dict[str, str]:
        fitted = self.versions[0]
        if (
            format == "gromacs"
            and isinstance(fitted, GromacsForceField)
            and isinstance(self.original, GromacsForceField)
        ):
            return {
                "changed-lines.txt": fitted.changed_lines(self.original),
                "topol.top": with_short_lines(fitted.text),
            }
        return {}


@dataclass(frozen=True, eq=False)
class ForceFieldInteraction(Interaction, tag="force field"):
    """Each block is one number: first ln σ, ln ε and charges, then those of the `edits`."""

    original: EditableForceField
    types: tuple[str, ...]  # the atom types that change
    given: Floats  # (k,), θ of the original
    effects: Floats  # (types, 3, k): θ − given to the changes of ln σ, ln ε and the charge
    charges: Floats  # (types,), in the original
    edits: tuple[XmlEdit, ...] = ()
    scales: tuple[Scales, ...] = ()  # by default those of each block's label

    @property
    def _scales(self) -> tuple[Scales, ...]:
        return self.scales or tuple(SCALES[block.label] for block in self.blocks)

    def _values(self, theta: Floats) -> dict[str, float]:
        numbers = zip(self.blocks, theta.tolist(), strict=True)
        return {block.name: math.exp(value) if block.is_logarithm else value for block, value in numbers}

    def _changed(self, theta: Floats) -> EditableForceField:
        changes = zip(self.types, (self.effects @ (theta - self.given)).tolist(), strict=True)
        changed = self.original.changed(
            {
                name: TypeChange(float(np.exp(size)), float(np.exp(depth)), shift)
                for name, (size, depth, shift) in changes
            }
        )
        if not self.edits:
            return changed
        root = ElementTree.fromstring(changed.text)
        for edit in self.edits:
            edit.apply(root, self._values(theta))
        return replace(changed, text=xml_text(root))

    def at(self, theta: Floats) -> ChangedForceField:
        differences = tuple(scales.difference for scales in self._scales)
        versions = tuple(map(self._changed, [theta, *(theta + np.diag(differences))]))
        return ChangedForceField(np.arange(len(theta), dtype=float), self.original, versions, differences)

    def gradient(self, theta: Floats, x: Floats) -> Floats:
        return np.equal.outer(np.floor(x), FrameTotal.slopes(len(theta))).astype(float)

    def allowed_share(self, theta: Floats, step: Floats) -> float:
        largest = np.array([scales.largest_step for scales in self._scales])
        return float(min(1.0, 1 / max(np.abs(step / largest).max(), 1e-300)))

    def remarks(self, theta: Floats, covariance: Floats) -> list[str]:
        """The charges that followed, and the combinations whose errors are still a good share of the prior's."""
        shifts = self.effects[:, -1]
        values, errors = self.charges + shifts @ (theta - self.given), np.sqrt(np.diag(shifts @ covariance @ shifts.T))
        charges = [f"{t} {with_error(v, e)}" for t, v, e in zip(self.types, values, errors, strict=True) if e]
        sentences = [f"With every molecule's charge kept, those of the atom types are: {', '.join(charges)}."] * bool(
            charges
        )
        sentences += filter(None, (edit.describe(self._values(theta)) for edit in self.edits))
        widths = np.sqrt([block.prior_covariance[0, 0] for block in self.blocks])
        variances, directions = np.linalg.eigh(covariance / np.outer(widths, widths))
        for k in np.flatnonzero(variances >= min(_LEFT_FREE**2, variances[-1]))[::-1]:
            share, direction = np.sqrt(variances[k]), directions[:, k]
            moves = direction * widths * share * np.sign(direction[np.argmax(np.abs(direction))])
            parts = [
                f"{block.name} {f'{np.expm1(move):+.1%}' if block.is_logarithm else f'{move:+.2g}'}"
                for block, move, part in zip(self.blocks, moves, direction, strict=True)
                if abs(part) > _NAMED_SHARE
            ]
            if share >= _LEFT_FREE:
                lead = "The data hardly notice this change"
            else:
                lead = "The data fix the parameters. They are least sure of this change"
            size = f"That is one standard error, and {share:.0%} of the one assumed before the fit."
            sentences.append(f"{lead}: {' with '.join(parts)}. {size}")
        return sentences
