# One bead per water molecule with a three-body term: the measured g_OO(r), tetrahedral angles, and 1 bar.
title: One-bead water with a three-body term
temperature: 295.15 K
density: 33.36 /nm^3
compressibility: {value: 4.56e-5 /bar, error: 0.05e-5 /bar}   # beside an exact pressure, it is only compared

beads:
  W: {mass: 18.015}

pairs:
  W-W:
    target: water-oo-skinner2013  # measured by X-ray diffraction
    cutoff: 0.9 nm

triplets:
  W-W-W:                          # the middle bead is the centre
    target: water-ooo-angles      # not measured: of TIP3P, once refined to the same g_OO(r)
    neighbours: 0.35 nm           # the radius within which those angles were taken
    cutoff: 0.43 nm               # each leg weighs exp(decay/(r - cutoff)), as in mW water
    decay: 0.287 nm
    # fit: stillinger-weber       # lambda·(cos θ − cos θ0)² in place of a free table

pressure: 1 bar
