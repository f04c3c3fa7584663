"""Pair potentials and g(r)."""
