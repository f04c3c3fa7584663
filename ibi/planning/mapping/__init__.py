"""From atoms to beads."""
