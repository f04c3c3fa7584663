"""Particles, their topology and ensemble, and what is counted in each frame."""
