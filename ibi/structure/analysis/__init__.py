"""The analysis toolbox: physics read out of a curve or of frames."""
