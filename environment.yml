# For systems that PyPI's OpenMM does not run on, such as RHEL 8. This file has not been run.
#   conda env create -f environment.yml && conda activate ibi
name: ibi
channels: [conda-forge]
dependencies:
  - python>=3.11
  - openmm>=8.6.1
  - h5py
  - mdanalysis
  - numba
  - pip
  - pip: ["."]
