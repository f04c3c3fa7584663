"""Langevin dynamics in LAMMPS."""

import time

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.formats.lammps_text import ANGSTROMS, state_dump
from ibi.sampling.external.lammps_potential import LammpsPotential
from ibi.sampling.external.lammps_process import LammpsProcess
from ibi.sampling.motion import BlowUp
from ibi.system.particles import BeadModel, Configuration

NEIGHBOURS = ["neighbor 1.0 bin", "neigh_modify delay 0 every 1 check yes one 5000"]
_LONGEST_RUN = 200  # steps: LAMMPS sees that its input has ended only between runs
_BAROSTAT_STEPS = 300  # its period
_SURELY_BUSY = 0.85  # of the least time that so many steps have taken
_REPORTED = ("c_virial", "pe", "lx", "ly", "lz", "xy", "xz", "yz")


class LammpsMotion:
    """What is set here reaches LAMMPS only when it is next asked for something."""

    constraint_count = 0

    def __init__(
        self,
        potential: LammpsPotential,
        model: BeadModel,
        timestep: float,
        barostat: float | None,
        random: np.random.Generator,
    ) -> None:
        self.masses, self.box = model.masses, model.box
        self._potential, self._model, self._random = potential, model, random
        self._timestep, self._barostat = timestep, barostat
        self._lammps: LammpsProcess | None = None
        self._positions: Floats | None = None  # None where LAMMPS has newer ones
        self._velocities: Floats | None = np.zeros((len(self.masses), 3))
        self._is_placed = False  # whether LAMMPS has those
        self._temperature, self._friction = model.temperature, 0.0
        self._friction_in_use = 0.0
        self._virial_pressure = self._energy = 0.0
        self._seconds_per_step = np.inf

    def place(self, positions: Floats, box: Box) -> None:
        self.velocities()
        if not np.array_equal(box.vectors, self.box.vectors):
            self.close()
        self._positions, self.box, self._is_placed = positions.copy(), box, False

    def positions(self) -> Floats:
        if self._positions is None:
            self._positions = self._dumped("xu yu zu") / ANGSTROMS
        return self._positions.copy()

    def velocities(self) -> Floats:
        if self._velocities is None:
            self._velocities = self._dumped("vx vy vz") * self._potential.scales.time / ANGSTROMS
        return self._velocities.copy()

    def set_velocities(self, velocities: Floats) -> None:
        self.positions()
        self._velocities, self._is_placed = velocities - self.masses @ velocities / self.masses.sum(), False

    def set_thermostat(self, temperature: float, friction: float) -> None:
        self._temperature, self._friction = temperature, friction

    def step(self, steps: int) -> None:
        for first in range(0, steps, _LONGEST_RUN):
            self._run(min(_LONGEST_RUN, steps - first))

    def energy(self) -> float:
        return self.with_the_base(0.0, 0.0)[1]

    def with_the_base(self, pressure: float, energy: float) -> tuple[float, float]:
        """The virial pressure and the energy. LAMMPS has the tables too, so their parts are not needed."""
        if not self._is_placed:
            self._run(0)
        return self._virial_pressure, self._energy

    def forces(self) -> Floats:
        raise NotImplementedError("LAMMPS gives them only with the thermostat's")

    def close(self) -> None:
        if self._lammps:
            self._lammps.close()
        self._lammps, self._friction_in_use = None, 0.0

    def _run(self, steps: int) -> None:
        """Between runs that change nothing but the temperature, LAMMPS keeps its lists and its forces."""
        lammps, scales = self._lammps or self._started(), self._potential.scales
        changes = self._placing(lammps) + self._new_friction()
        commands = [f"variable bath equal {self._temperature:.12g}", *changes]
        commands.append(f"run {steps} pre {'yes' if changes else 'no'} post no")
        began, busy = time.perf_counter(), np.nan_to_num(self._seconds_per_step, posinf=0.0) * steps
        pressure, energy, *cell = lammps.run(commands, _REPORTED, _SURELY_BUSY * busy)
        if not np.isfinite([pressure, energy]).all():
            raise BlowUp("LAMMPS gave an energy that is not finite")
        self._virial_pressure, self._energy = pressure / scales.pressure, energy / scales.energy
        if steps:
            self._seconds_per_step = min(self._seconds_per_step, (time.perf_counter() - began) / steps)
            self._positions = self._velocities = None
        if self._barostat is not None:
            lx, ly, lz, xy, xz, yz = np.array(cell) / ANGSTROMS
            self.box = Box(np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]))

    def _started(self) -> LammpsProcess:
        potential, scales = self._potential, self._potential.scales
        data = potential.data(self._model, Configuration(self.positions(), self.box.vectors))
        self._lammps = LammpsProcess(potential.file_contents | {"ibi.data": data.encode()})
        timestep, moving = self._timestep * scales.time, "nve"
        if self._barostat is not None:
            pressure = self._barostat * scales.pressure
            moving = f"nph iso {pressure:.12g} {pressure:.12g} {_BAROSTAT_STEPS * timestep:.12g}"
        commands = [*potential.opening(), "read_data ibi.data", *potential.commands(), *potential.closing()]
        commands += [*NEIGHBOURS, f"timestep {timestep:.12g}", f"fix move all {moving}"]
        self._lammps.run([*commands, "compute virial all pressure NULL virial", "thermo_style custom step pe c_virial"])
        return self._lammps

    def _placing(self, lammps: LammpsProcess) -> list[str]:
        if self._is_placed:
            return []
        velocities = self.velocities() * ANGSTROMS / self._potential.scales.time
        text = state_dump(ANGSTROMS * self.positions(), velocities, ANGSTROMS * self.box.vectors)
        (lammps.folder / "ibi.state").write_text(text)
        self._is_placed = True
        return ["read_dump ibi.state 0 x y z vx vy vz box no"]

    def _new_friction(self) -> list[str]:
        if self._friction == self._friction_in_use:
            return []
        self._friction_in_use = self._friction
        if not self._friction:
            return ["unfix bath"]
        damping, seed = self._potential.scales.time / self._friction, self._random.integers(1, 10**8)
        return [f"fix bath all langevin v_bath {self._temperature:.12g} {damping:.12g} {seed} zero yes"]

    def _dumped(self, columns: str) -> Floats:
        assert self._lammps is not None
        self._lammps.run([f"write_dump all custom ibi.frame id {columns} modify format float %.10g"])
        table = np.loadtxt(self._lammps.folder / "ibi.frame", skiprows=9, ndmin=2)
        return table[np.argsort(table[:, 0]), 1:]
