"""A small mixture with every many-body term, and its energy by brute force."""

import itertools

import numpy as np

from tests.systems import fixed, separations, write_curve

ANGULAR = {
    "A-A-A": lambda theta: 300 * (np.cos(theta) + 1 / 3) ** 2,
    "A-B-B": lambda theta: 40 * np.cos(2 * theta) + 25 * np.cos(3 * theta) + 20,
    "B-A-B": lambda theta: 90 * (np.cos(theta) - 0.2) ** 2,
}
LEGS = {"A-A-A": (0.45, 0.3), "A-B-B": (0.5, 0.25), "B-A-B": (0.45, 0.3)}
EMBEDDINGS = {"A-A": lambda n: 0.4 * (n - 2.5) ** 2, "B-A": lambda n: 1.5 * np.cos(n) + 0.8 * n}
FADES = {"A-A": (0.3, 0.5), "B-A": (0.25, 0.55)}


def mixture_recipe(folder, tabulated=True, chains=True):
    """All is fixed but the pair B-B, whose target is that of a gas."""
    r = np.arange(0.001, 1.2, 0.002)
    write_curve(folder / "g.dat", r, np.exp(-((0.27 / r) ** 12)))
    lennard_jones = fixed("lennard-jones", epsilon="0.8 kJ/mol", sigma="0.28 nm") | {"cutoff": "0.7 nm"}
    triplets = {
        "A-A-A": fixed("stillinger-weber", **{"lambda": "300 kJ/mol", "theta0": f"{np.arccos(-1 / 3)} rad"}),
        "A-B-B": {"fixed": {"expression": "40*cos(2*theta) + 25*cos(3*theta) + 20"}},
        "B-A-B": {"fixed": {"expression": "90*(cos(theta) - 0.2)^2"}},
    }
    densities = {
        "A-A": fixed("harmonic", k="0.8 kJ/mol", rho0=2.5),
        "B-A": {"fixed": {"expression": "1.5*cos(rho) + 0.8*rho"}},
    }
    recipe = {
        "temperature": "300 K",
        "density": "22 /nm^3",
        "beads": {"A": {"mass": 18, "count": 40}, "B": {"mass": 30, "count": 20}},
        "pairs": {
            "A-A": lennard_jones,
            "A-B": lennard_jones,
            "B-B": {"target": str(folder / "g.dat"), "cutoff": "0.6 nm"},
        },
        "triplets": {
            name: entry | {"cutoff": f"{LEGS[name][0]} nm", "decay": f"{LEGS[name][1]} nm"}
            for name, entry in triplets.items()
            if tabulated or name != "A-B-B"
        },
        "local_densities": {
            name: entry | {"inner": f"{FADES[name][0]} nm", "outer": f"{FADES[name][1]} nm"}
            for name, entry in densities.items()
        },
        "simulation": {"steps": 400, "equilibration": 100, "replicas": 1, "stride": 2},
        "convergence": {"max_iterations": 1},
    }
    if not chains:
        recipe["beads"]["A"]["count"], recipe["beads"]["B"]["count"] = 70, 50
        return recipe
    return recipe | {
        "molecules": {"chain": {"beads": ["A", "B", "A", "B"], "count": 15, "bonds": {"b": "chain"}}},
        "bonds": {"b": fixed("harmonic", k="4000 kJ/mol/nm^2", r0="0.3 nm")},
        "exclusions": 2,
    }


def many_body_energy(positions, cell, names, excluded, terms):
    """Of those of the terms above that are in `terms`. `excluded` holds ordered pairs."""
    vectors = separations(positions, cell, 1)
    r, names, energy = np.linalg.norm(vectors, axis=2) + 9 * np.eye(len(positions)), np.array(names), 0.0
    r[tuple(excluded.T)] = 9
    for name in set(ANGULAR) & set(terms):
        (first, centre, second), (cutoff, decay) = name.split("-"), LEGS[name]
        for i in np.flatnonzero(names == centre):
            for j, k in itertools.combinations(np.flatnonzero(r[i] < cutoff), 2):
                if sorted(names[[j, k]]) == sorted([first, second]):
                    theta = np.arccos(vectors[i, j] @ vectors[i, k] / (r[i, j] * r[i, k]))
                    energy += ANGULAR[name](theta) * np.exp(decay / (r[i, j] - cutoff) + decay / (r[i, k] - cutoff))
    for name in (name for name in EMBEDDINGS if f"{name}.density" in terms):
        (centre, counted), (inner, outer) = name.split("-"), FADES[name]
        t = np.clip((r[names == centre][:, names == counted] ** 2 - inner**2) / (outer**2 - inner**2), 0, 1)
        energy += EMBEDDINGS[name]((1 - 3 * t**2 + 2 * t**3).sum(axis=1)).sum()
    return energy
