# A binary Lennard-Jones mixture: three potentials at once, in reduced units.
# The targets come from (epsilon, sigma) = (1, 1), (0.9, 0.92) and (0.6, 0.85), cut and shifted at 2.5.
units: reduced
temperature: 1.2
density: 0.8

beads:
  A: {mass: 1, fraction: 0.5}
  B: {mass: 1, fraction: 0.5}

pairs:
  A-A: {target: mixture-A-A, cutoff: 2.5}
  A-B: {target: mixture-A-B, cutoff: 2.5}
  B-B: {target: mixture-B-B, cutoff: 2.5}
  # To hold a pair instead of fitting it:
  # B-B: {fixed: {form: lennard-jones, parameters: {epsilon: 0.6, sigma: 0.85}}, cutoff: 2.5}
