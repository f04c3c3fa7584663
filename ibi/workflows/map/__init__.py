"""From an atomistic trajectory to beads."""
