# A four-site water with a soft wall, fitted to the X-ray g_OO(r), the density and the enthalpy of vaporisation.
task: refine
title: Four-site water with a soft wall
temperature: 295.15 K

model: tip4pew

parameters:
  # In place of Lennard-Jones: a wall that flattens inward, a damped dispersion, and a core that keeps the charges
  # apart where no pair of the liquid comes. With O-O: {form: exp-6}, RMSE(g) stops at about 0.035.
  O-O:
    expression: a*exp(-b*(r - 0.285) - k*(r - 0.285)^2) - c/(r^6 + 0.17^6) + (0.24/r)^18
    parameters:
      a: {start: 10 kJ/mol, min: 1 kJ/mol}
      b: {start: 45 /nm, min: 1 /nm}
      k: {start: 100, min: 1}             # in 1/nm²
      c: {start: 0.0026, min: 0.0001}     # in kJ/mol·nm⁶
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

convergence:
  rmse_g: 0.03
  potential: 0.15           # in kT; the numbers trade along a valley, whose lowest point takes long to find
