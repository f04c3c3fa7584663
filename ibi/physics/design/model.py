"""From mapped molecules to a model of standard terms that runs at a given time step."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.geometry import Kind
from ibi.physics.bonded.vibrations import FEWEST_STEPS_IN_A_PERIOD, Skeleton
from ibi.physics.design import dihedrals
from ibi.physics.design.guards import guard_of
from ibi.physics.design.rigid_rings import MOST_COUPLING, RigidRing, rigid_rings
from ibi.physics.design.shapes import BondedTerm, Row, Shapes
from ibi.physics.design.standard_forms import StandardForm, standard_form
from ibi.physics.design.stiffness import Stiffness, stiffnesses
from ibi.system.virtual_sites import Site, with_sites_placed

# A ring's springs add up, so none of them could be nearly as stiff as a lone bond.
_STEPS_IN_A_RIGID_PERIOD = 7.5
_STEPS_IN_A_SPRING = 1.04 * FEWEST_STEPS_IN_A_PERIOD
_NARROWER = 0.75  # a distance's spread, over that which its angle and its two bonds would give it
_UNITS = {"bond": "kJ/mol/nm^2", "harmonic": "kJ/mol/rad^2"}
_ROOM_FOR_A_GUARD = 1.1  # its largest k over its least
_OPERATIONS = 2e7  # for the frames of one molecule, in each trial of its stiffnesses


@dataclass(eq=False)
class Design:
    """`terms` are the mapping's at first, and are changed in place."""

    molecules: Mapping[str, Shapes]
    terms: dict[str, BondedTerm]
    kt: float
    timestep: float
    rings: dict[str, list[RigidRing]] = field(default_factory=dict)
    constraints: dict[str, dict[Row, float]] = field(default_factory=dict)
    fits: dict[str, Any] = field(default_factory=dict)  # of each term, as a recipe states it
    notes: list[str] = field(default_factory=list)

    def complete(self, left_open: Mapping[str, set[Kind]]) -> None:
        """`left_open` are the kinds of term that each molecule's mapping leaves to be chosen."""
        for name, shapes in self.molecules.items():
            self._build_rigid_rings(name, shapes)
            self._add_angles(name, shapes, "angle" in left_open[name])
            self._add_dihedrals(name, shapes, "dihedral" in left_open[name])
        self._drop_idle_terms()
        self._constrain_stiff_bonds()
        for name, shapes in self.molecules.items():
            self._brace_angles(name, shapes)
        guards = self._guard_dihedrals()
        forms = {
            name: guards.get(name) or standard_form(term.kind, term.values(self.molecules), self.kt)
            for name, term in self.terms.items()
        }
        limits = stiffnesses(self.terms, forms, {name: self._skeleton(name) for name in self.molecules}, self.timestep)
        self.fits = {name: self._fit(term, forms[name], limits[name]) for name, term in self.terms.items()}

    def sites(self, molecule: str) -> list[Site]:
        return [site for ring in self.rings[molecule] for site in ring.sites]

    def masses(self, molecule: str) -> Floats:
        """A rigid ring's is shared by the corners of its triangle."""
        masses = self.molecules[molecule].masses.copy()
        for ring in (ring for ring in self.rings[molecule] if ring.sites):
            total, masses[list(ring.beads)] = masses[list(ring.beads)].sum(), 0.0
            masses[list(ring.triangle)] = total / 3
        return masses

    def _skeleton(self, molecule: str, also_held: tuple[Row, ...] = ()) -> Skeleton:
        rows = sum(len(term.rows.get(molecule, ())) for term in self.terms.values())
        frames = self.molecules[molecule].few_frames(int(np.clip(_OPERATIONS / max(rows, 1) ** 3, 3, 200)))
        held = np.array([*self.constraints[molecule], *also_held], np.int64).reshape(-1, 2)
        return Skeleton(
            with_sites_placed(frames, self.sites(molecule)), self.masses(molecule), held, self.sites(molecule)
        )

    def _named(self, molecule: str, beads: Row) -> str:
        names = "-".join(self.molecules[molecule].names[bead][:11] for bead in beads)
        return f"{molecule[:8]}-{names}" if len(self.molecules) > 1 else names

    def _build_rigid_rings(self, name: str, shapes: Shapes) -> None:
        self.rings[name] = rigid_rings(shapes, self.kt, _STEPS_IN_A_RIGID_PERIOD * self.timestep)
        sides = (side for ring in self.rings[name] for side in ring.sides)
        self.constraints[name] = {side: float(shapes.values(side).mean()) for side in sides}
        for ring in self.rings[name]:
            carried = ", ".join(shapes.names[site.particle] for site in ring.sites)
            self.notes.append(
                f"{self._named(name, ring.triangle)} is a rigid triangle"
                + f", which carries {carried} without mass" * bool(carried)
            )

    def _is_rigid(self, molecule: str, row: Row) -> bool:
        return any(ring.beads.issuperset(row) for ring in self.rings[molecule])

    def _term_on(self, molecule: str, row: Row) -> str | None:
        """That acts on just these beads, in any order."""
        on_the_beads = (name for name, term in self.terms.items() if set(row) in map(set, term.rows.get(molecule, ())))
        return next(on_the_beads, None)

    def _add(self, kind: Kind, molecule: str, row: Row) -> str:
        row = min(row, row[::-1])
        name = f"{kind}-{self._named(molecule, row)}"
        while name in self.terms:
            name += "_"
        self.terms[name] = BondedTerm(kind, {molecule: [row]}, is_asked_for=False)
        return name

    def _add_angles(self, name: str, shapes: Shapes, is_open: bool) -> None:
        for centre, neighbours in enumerate(shapes.neighbours if is_open else ()):
            for first, last in itertools.combinations(sorted(neighbours), 2):
                if last not in shapes.neighbours[first] and not self._term_on(name, (first, centre, last)):
                    self._add("angle", name, (first, centre, last))

    def _add_dihedrals(self, name: str, shapes: Shapes, is_open: bool) -> None:
        """A ring gets its own, whatever the mapping lists."""
        listed = [row for term in self.terms.values() if term.kind == "dihedral" for row in term.rows.get(name, ())]
        in_rings, around = {bead for ring in shapes.rings for bead in ring}, dihedrals.around_rings(shapes)
        rigid = [ring.beads for ring in self.rings[name]]
        chosen = list(around)
        for row in dihedrals.on_rigid_rings(shapes, rigid):
            if dihedrals.can_be_guarded(shapes, row):
                chosen.append(row)
                continue
            # Angles from all of the ring must then tell where that bead points.
            for bead in sorted(next(ring for ring in rigid if row[2] in ring) - {row[2]}):
                if not self._term_on(name, (bead, *row[2:])):
                    self._add("angle", name, (bead, *row[2:]))
        chosen += [row for row in dihedrals.at_branches(shapes, rigid) if is_open or row[1] in in_rings]
        about_bonds = dihedrals.about_bonds(shapes, rigid, listed + around)
        chosen += [row for row in about_bonds if is_open or any(set(row[1:3]) <= set(ring) for ring in shapes.rings)]
        for row in chosen:
            if not self._term_on(name, row):
                self._add("dihedral", name, row)

    def _drop_idle_terms(self) -> None:
        """Those within a rigid ring; and dihedrals that are flat, or that cannot be guarded."""
        for name, term in list(self.terms.items()):
            free = {owner: [r for r in rows if not self._is_rigid(owner, r)] for owner, rows in term.rows.items()}
            term.rows = {owner: rows for owner, rows in free.items() if rows}
            if not term.rows:
                del self.terms[name]
            elif term.kind == "dihedral":
                rows = [(self.molecules[owner], row) for owner, rows in term.rows.items() for row in rows]
                is_flat = dihedrals.is_flat(term.values(self.molecules))
                if not all(dihedrals.can_be_guarded(*where) for where in rows):
                    del self.terms[name]
                    if term.is_asked_for or not is_flat:
                        self.notes.append(f"{name} is left out: an angle under it is often nearly straight")
                elif is_flat and not term.is_asked_for:
                    del self.terms[name]

    def _reduced_mass(self, bond: BondedTerm) -> float:
        """The least among its pairs; 0 if one has a virtual site."""
        ends = np.concatenate([self.masses(owner)[np.array(rows)] for owner, rows in bond.rows.items()])
        return float((1 / (1 / ends).sum(axis=1)).min()) if ends.all() else 0.0

    def _constrain_stiff_bonds(self) -> None:
        """The stiffest first. One on a virtual site, or one too many for LINCS, stays a softer spring."""
        periods = {}
        for name, term in ((name, term) for name, term in self.terms.items() if term.kind == "bond"):
            if reduced_mass := self._reduced_mass(term):
                periods[name] = 2 * np.pi * term.values(self.molecules).std() * np.sqrt(reduced_mass / self.kt)
        held = []
        for name in sorted(periods, key=periods.__getitem__):
            term = self.terms[name]
            if periods[name] >= FEWEST_STEPS_IN_A_PERIOD * self.timestep:
                break
            couplings = (
                self._skeleton(owner, tuple(rows)).coupling_of_constraints() for owner, rows in term.rows.items()
            )
            if max(np.quantile(coupling, 0.9) for coupling in couplings) <= MOST_COUPLING:
                for owner, rows in term.rows.items():
                    self.constraints[owner] |= dict.fromkeys(rows, float(term.values(self.molecules).mean()))
                held.append(name)
                del self.terms[name]
        self.notes += [f"too stiff for the step, and so constrained: {', '.join(held)}"] * bool(held)

    def _brace_angles(self, name: str, shapes: Shapes) -> None:
        """Where an angle closes as its bonds stretch, only a spring between its ends can keep their distance."""
        for row in [row for term in self.terms.values() if term.kind == "angle" for row in term.rows.get(name, ())]:
            ends = row[0], row[2]
            is_free = not (
                self._term_on(name, ends) or self._is_rigid(name, ends) or ends[0] in shapes.neighbours[ends[1]]
            )
            if is_free and shapes.values(ends).std() < _NARROWER * shapes.spread_without_correlation(row):
                self._add("bond", name, ends)

    def _angles_under(self, dihedral: BondedTerm) -> list[str]:
        """Those that could become straight, each added if it lacks. In a triangle of bonds none can."""
        names = []
        for owner, rows in dihedral.rows.items():
            neighbours = self.molecules[owner].neighbours
            for angle in (angle for row in rows for angle in dihedrals.angles_under(row)):
                links = sum(b in neighbours[a] for a, b in itertools.combinations(angle, 2))
                if links < len(angle) and not self._is_rigid(owner, angle):
                    centre = max(angle, key=lambda bead: (len(neighbours[bead] & set(angle)), bead == angle[1]))
                    first, last = (bead for bead in angle if bead != centre)
                    names.append(self._term_on(owner, angle) or self._add("angle", owner, (first, centre, last)))
        return names

    def _guard_dihedrals(self) -> dict[str, StandardForm]:
        """The form of each angle under one. A dihedral with an angle that nothing can guard is dropped."""
        under = {name: self._angles_under(term) for name, term in list(self.terms.items()) if term.kind == "dihedral"}
        skeletons, possible = {name: self._skeleton(name) for name in self.molecules}, {}
        for name in dict.fromkeys(angle for angles in under.values() for angle in angles):
            gradients = (skeletons[owner].gradients(rows) for owner, rows in self.terms[name].rows.items())
            mobility = max(float((gradient**2).sum(axis=2).mean(axis=0).max()) for gradient in gradients)
            possible[name] = guard_of(self.terms[name].values(self.molecules), self.kt, mobility * self.timestep**2)
        guards: dict[str, StandardForm] = {}
        for name, angles in under.items():
            if all(possible[angle] for angle in angles):
                guards |= {angle: form for angle in angles if (form := possible[angle])}
            else:
                del self.terms[name]
                self.notes.append(f"{name} is left out: at this step, an angle under it cannot be kept from straight")
        return guards

    def _fit(self, term: BondedTerm, form: StandardForm, stiffness: Stiffness) -> Any:
        if form.multiplicity:
            return {"form": form.name, "parameters": {"n": form.multiplicity}}
        if not form.has_one_stiffness:
            return form.name
        unit = _UNITS.get(term.kind) or _UNITS.get(form.name, "kJ/mol")
        most = stiffness.most
        if term.kind == "bond" and (reduced_mass := self._reduced_mass(term)):  # grompp judges each bond alone
            most = min(most, reduced_mass * (2 * np.pi / (_STEPS_IN_A_SPRING * self.timestep)) ** 2)
        sizes = {"start": min(stiffness.start, most), "max": most}
        if least := form.least_k:
            sizes = {"start": max(sizes["start"], least), "min": least, "max": max(most, _ROOM_FOR_A_GUARD * least)}
        return {"form": form.name, "parameters": {"k": {key: f"{size:.4g} {unit}" for key, size in sizes.items()}}}
