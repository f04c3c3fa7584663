"""Slabs and bilayers: states that are layered along one axis."""
