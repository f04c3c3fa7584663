"""Which field gives water a wave of 10% in its density? It is fitted beside the pair potential."""

from dataclasses import dataclass, replace

import numpy as np

import ibi
from ibi import extend

PHASES = extend.Grid(2 * np.pi / 12, 12)  # bins of x = 2πz/L
ORDERS = np.array([1, 2])
FIELD = "field"


class Height(extend.Coordinate):
    """x = 2πz/L of each bead."""

    @classmethod
    def counter(cls, coordinates, exclusions, volume):
        def count(positions, box):
            x = 2 * np.pi * (positions[:, 2] / box.lengths[2] % 1)
            return [np.histogram(x, height.fine_grid.edges)[0] for height in coordinates]

        return count


@dataclass(frozen=True)
class Waves(extend.EnergyFunction):
    """u(x) = Σ a_n·cos nx."""

    amplitudes: np.ndarray
    axis = extend.Axis("height_rad", "rad", "2πz/L")

    def energy(self, x):
        return np.cos(np.outer(x, ORDERS)) @ self.amplitudes

    def force(self, x):
        return np.sin(np.outer(x, ORDERS)) @ (ORDERS * self.amplitudes)

    @classmethod
    def kernel(cls, functions, model, skin):
        waves, k = functions[FIELD], 2 * np.pi / model.box.lengths[2]

        def add_forces(positions, forces, with_energy):
            forces[:, 2] += k * waves.force(k * positions[:, 2])
            return waves.energy(k * positions[:, 2]).sum() if with_energy else 0.0

        return add_forces


class ExternalField(extend.Interaction):
    """It acts in the states that are not homogeneous."""

    def coordinates(self, model):
        return [] if model.is_homogeneous else [Height(FIELD, PHASES, (np.arange(len(model.masses)),))]

    def at(self, theta):
        return Waves(np.linspace(0, 2 * np.pi, 101), theta)

    def gradient(self, theta, x):
        return np.cos(np.outer(x, ORDERS))


@dataclass(frozen=True)
class DensityProfile(extend.CurveObservable):
    """The density in each bin of the height, over its mean."""

    target: np.ndarray
    error: float

    axis = Waves.axis
    symbol = "density"
    label = "density over its mean"

    def weights(self, model):
        """The beads in each bin."""
        height = model.coordinate[FIELD]
        return {FIELD: np.repeat(np.eye(PHASES.size), height.fine_grid.size // PHASES.size, axis=0)}

    def compare(self, model, samples):
        blocks = samples.sums_of[self.name] / (len(model.masses) / PHASES.size)
        return extend.Comparison.of_blocks(PHASES.centres, blocks, self.target)

    def linearise(self, model, samples, derivatives):
        mean_count = len(model.masses) / PHASES.size
        miss = self.compare(model, samples).values - self.target
        error = extend.VarianceComponent.of("as stated", mean_count * self.error * np.eye(PHASES.size))
        return extend.Residual(mean_count * miss, errors=[extend.ErrorSource(self.name, error)])

    def checks(self, model, measured, tolerances):
        return [extend.Check("RMSE of the profile", measured.rmse, measured.noise, limit=0.01)]


if __name__ == "__main__":
    water = ibi.Beads({"W": {"mass": 18.015}}, density=33.36)
    structure = ibi.PairStructure("W-W", "water-oo-skinner2013")
    profile = DensityProfile("profile", target=1 + 0.1 * np.cos(PHASES.centres), error=0.002)
    amplitudes = tuple(extend.ParameterBlock.single(f"a{n}", start=0.0, width=10.0) for n in ORDERS)
    problem = ibi.Problem(
        states=[
            ibi.State(water, 295, [structure], name="bulk"),
            ibi.State(water, 295, [profile], name="modulated", homogeneous=False),
        ],
        interactions=[
            ibi.PairTable("W-W", cutoff=0.9),
            ExternalField(FIELD, amplitudes, extend.SampledRange.everywhere(PHASES.centres)),
        ],
        title="Water in an external field",
    )

    begun = ibi.fit(replace(problem, convergence={"max_iterations": 1}), out="runs/field")
    result = ibi.fit(problem, out="runs/field")  # goes on from that iteration
    print(f"{begun.status}, then {result.status} after {result.iterations} iterations")
    for name, amplitude in result.summary["parameters"][FIELD].items():
        print(f"{name} = {amplitude['value']:.2f} ± {amplitude['error']:.2f} kJ/mol")
    print(f"The report is {result.folder / 'report.html'}")
