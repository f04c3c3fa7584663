"""Samplers: potentials in, measured distributions out."""
