# Correct TIP3P's O-O interaction toward the measured X-ray g_OO(r).
task: refine
title: TIP3P with a corrected O-O interaction
temperature: 295.15 K
density: 33.36 /nm^3

model: tip3p                # or {forcefield: my.xml, structure: molecule.pdb}

pairs:
  O-O:                      # oxygens of different molecules; or select: [name O, name O]
    target: water-oo-skinner2013
    cutoff: 0.8 nm

pressure: 1 bar             # without this, the structure is matched at whatever pressure it takes
