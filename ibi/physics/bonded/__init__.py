"""Bonds, angles and dihedrals."""
