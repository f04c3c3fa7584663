"""`ibi step`: one iteration of a correction, on a trajectory that the user has run."""
