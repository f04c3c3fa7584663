"""Boxes, grids, curves, units and errors."""
