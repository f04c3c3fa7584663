# Rank four atomistic water models against the measured X-ray g_OO(r).
task: validate
title: Water models against X-ray diffraction
temperature: 295.15 K
density: 33.36 /nm^3        # molecules; the box is held at this density
# pressure: 1 bar           # or let each model find its own (NPT)

models:
  - tip3p
  - spce
  - tip4p2005
  - opc
  # Also built in: tip4pew, opc3, tip3pfb, tip4pfb. And your own:
  # - {name: mine, forcefield: my-water.xml, structure: molecule.pdb}
  # - {name: GROMACS, topology: topol.top, structure: conf.gro}
  # - {name: ab initio, trajectory: md.extxyz, start: 100}
  # - {name: one bead, run: runs/water}

pairs:
  O-O:
    target: water-oo-skinner2013
    window: [0.25 nm, 0.9 nm]   # below it the measured curve has only transform ripples
    typical:                    # over experiments and models; shown in the report
      first_peak_r_nm: [0.275, 0.285]
      first_peak_g: [2.5, 3.2]
      first_minimum_r_nm: [0.33, 0.35]
      second_peak_r_nm: [0.44, 0.46]
      second_peak_g: [1.1, 1.2]
      coordination: [4.4, 5.0]

# thresholds: {rmse_g: 0.08}    # exit with 3 if a model is worse
# analyze: [angles, entropy, msd]
