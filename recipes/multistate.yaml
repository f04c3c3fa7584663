# One potential fitted to two state points, in reduced units.
# The targets come from the Lennard-Jones potential, cut and shifted at 2.5.
units: reduced

beads:
  A: {mass: 1}

pairs:
  A-A: {cutoff: 2.5}

states:
  dense:
    temperature: 1.0
    density: 0.8
    targets: {A-A: multistate-dense-A-A}
  hot:
    temperature: 2.0
    density: 0.5
    weight: 1
    targets: {A-A: multistate-hot-A-A}
