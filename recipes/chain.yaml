# A melt of five-bead chains: pair, bond, angle and dihedral potentials, in reduced units.
# The targets come from Lennard-Jones beads with u = 200(r - 1)^2, 20(theta - 115 deg)^2 and 1.5(1 + cos 3 phi).
units: reduced
temperature: 2.0
density: 0.7                # beads

beads:
  M: {mass: 1}

molecules:
  chain:
    beads: [M, M, M, M, M]
    bonds: {bond: chain}    # short for [[1, 2], [2, 3], [3, 4], [4, 5]]
    angles: {angle: chain}
    dihedrals: {dihedral: chain}
exclusions: 3               # beads up to three bonds apart feel no pair force, and are not in g(r)

pairs:
  M-M: {target: chain-M-M, cutoff: 2.5}
bonds:
  bond: {target: chain-bond}
angles:
  angle: {target: chain-angle}
dihedrals:
  dihedral: {target: chain-dihedral}

convergence: {potential: 0.03 kT}   # dihedrals flip slowly; the default of 0.01 kT takes several times as long
