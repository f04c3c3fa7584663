"""Who the atoms are, and what holds them together, from each format of topology."""
