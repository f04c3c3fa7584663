"""Three-body terms and local densities."""
