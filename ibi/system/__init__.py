"""Particles, molecules and boxes, and what is counted on them."""
