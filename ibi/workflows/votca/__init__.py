"""From a VOTCA set-up to a recipe."""
