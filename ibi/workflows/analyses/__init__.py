"""Each analysis as figures, columns and a picture, for `ibi analyze` and for reports alike."""
