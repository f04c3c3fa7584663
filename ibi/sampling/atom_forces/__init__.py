"""An atomistic force field on a CPU: the kernels take what they can of its OpenMM System, and OpenMM the rest."""
