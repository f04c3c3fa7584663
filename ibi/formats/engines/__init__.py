"""Files for other simulation engines."""
