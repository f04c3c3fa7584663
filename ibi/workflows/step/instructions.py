"""The files of the next correction, and the lines that a user adds to their own input."""

from dataclasses import dataclass

from ibi.core.formatting import two_figures
from ibi.exports import overlay
from ibi.protocols.bundle import Files
from ibi.sampling.engine import Request
from ibi.sampling.external.lammps_potential import LammpsPotential
from ibi.sampling.external.model import ExternalModel


@dataclass(frozen=True, eq=False)
class NextRun:
    """What one state is to be simulated with. Correction 0 is the base alone."""

    number: int
    state: str
    request: Request
    frames: int

    @property
    def model(self) -> ExternalModel:
        assert isinstance(self.request.model, ExternalModel)
        return self.request.model

    @property
    def stem(self) -> str:
        return f"correction_{self.number}"

    @property
    def interval(self) -> float:
        """In ps, between frames."""
        return two_figures(self.request.dynamics.stride * self.request.dynamics.timestep)

    @property
    def settling(self) -> float:
        """In ps."""
        return two_figures(self.request.dynamics.equilibration * self.request.dynamics.timestep)

    @property
    def _name(self) -> str:
        return f"run_{self.number}" + f"_{self.state}" * bool(self.state)

    @property
    def trajectory(self) -> str:
        return f"{self._name}.dump" if isinstance(self.model.base, LammpsPotential) else f"{self._name}.traj"

    @property
    def pressures(self) -> str:
        return f"{self._name}.pressures"

    def files(self) -> Files:
        if not self.number:
            return {}
        write = overlay.overlay_files if isinstance(self.model.base, LammpsPotential) else overlay.calculator_files
        return write(self.model, self.request.tables, self.stem)

    def lines(self) -> list[str]:
        base = self.model.base
        return self._for_lammps(base) if isinstance(base, LammpsPotential) else self._for_ase()

    def _for_lammps(self, base: LammpsPotential) -> list[str]:
        potential = ["# In place of your pair_style and pair_coeff lines:", f"include {self.stem}.lammps"]
        return [
            *potential * bool(self.number),
            f"# In place of your last run, at {self.model.temperature:g} K and constant volume:",
            f"run $(ceil({self.settling * base.scales.time:g}/dt))",
            f"variable every equal ceil({self.interval * base.scales.time:g}/dt)",
            f"dump ibi all custom ${{every}} {self.trajectory} id type xu yu zu",
            "dump_modify ibi time yes units yes",
            f"fix ibi all ave/time ${{every}} 1 ${{every}} c_thermo_press file {self.pressures}",
            f"run $({self.frames}*v_every)",
        ]

    def _for_ase(self) -> list[str]:
        potential = [f"from {self.stem} import corrected", "atoms.calc = corrected(atoms.calc)"]
        return [
            *potential * bool(self.number),
            f"# With your dynamics at {self.model.temperature:g} K and constant volume:",
            "import ase.io, ase.units",
            f"dynamics.run(round({1e3 * self.settling:g} * ase.units.fs / dynamics.dt))",
            f"with ase.io.Trajectory({self.trajectory!r}, 'w', atoms) as frames, open({self.pressures!r}, 'w') as log:",
            f"    for _ in range({self.frames}):",
            f"        dynamics.run(round({1e3 * self.interval:g} * ase.units.fs / dynamics.dt))",
            "        frames.write()",
            "        print(-atoms.get_stress(include_ideal_gas=True)[:3].mean() / ase.units.bar, file=log)",
        ]
