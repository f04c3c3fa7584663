"""What all tabulated terms share: splines, formulas, and distributions as targets."""
