"""Tables, splines and cores."""
