# Fit TIP3P's own σ, ε and charge to the measured X-ray g_OO(r) and the density.
task: refine
title: TIP3P refitted to structure and density
temperature: 295.15 K

model: tip3p                # or {forcefield: my.xml, structure: molecule.pdb}

parameters:
  O: [sigma, epsilon, charge]   # the hydrogens take the opposite charge

pairs:
  O-O:
    target: water-oo-skinner2013
    cutoff: 0.9 nm          # how far it is compared

properties:
  density: 0.9978 g/cm^3    # at 1 atm; add vaporisation_enthalpy: 44.1 kJ/mol to match that too
