"""Pressure, compressibility, density and other single numbers."""
