# One bead per water molecule, from the measured X-ray g_OO(r) at 295 K.
title: One-bead water from X-ray diffraction
temperature: 295.15 K
density: 33.36 /nm^3              # or 0.9978 g/cm^3
compressibility: {value: 4.56e-5 /bar, error: 0.05e-5 /bar}   # measured; it fixes what the curve leaves most open

beads:
  W: {mass: 18.015}               # add count: to choose the size of the box

pairs:
  W-W:
    target: water-oo-skinner2013  # or your own: rdf.xvg, or {file: g.dat, unit: A, column: 2}
    cutoff: 0.9 nm                # without one, the target chooses it

# Everything below is optional; `ibi check` shows the defaults.
# update: {method: auto}          # ibi is the textbook method
# convergence: {rmse_g: 0.01, rmse_sq: 0.02, max_iterations: 60}
# pressure: 1 bar
# simulation: {seed: 1}
