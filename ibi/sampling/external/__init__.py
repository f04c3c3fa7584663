"""Sampling a potential that lives in LAMMPS or in an ASE calculator, with pair tables added to it."""
