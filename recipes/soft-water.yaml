# A four-site water with a soft wall, fitted to the X-ray g_OO(r), the density and the enthalpy of vaporisation.
task: refine
title: Four-site water with a soft wall
temperature: 295.15 K

model: tip4pew

parameters:
  O-O: {form: exp-6}        # a*exp(-b*(r-r0)) - c/(r^6 + d^6), in place of Lennard-Jones; a, b and c are free
  H: [charge]               # the site M takes the opposite charge
  M: [position]             # add O-H: [length] and H-O-H: [angle] to free the geometry too

pairs:
  O-O:
    target: water-oo-skinner2013
    cutoff: 0.9 nm          # how far it is compared

properties:
  density: {value: 0.9978 g/cm^3, error: 0.001 g/cm^3}   # at 1 atm
  # The measured 44.1, and about 4 that fixed charges do not pay for polarising the molecule.
  vaporisation_enthalpy: {value: 48 kJ/mol, error: 1 kJ/mol}
