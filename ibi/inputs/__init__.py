"""Values as users write them: quantities with units, files and settings."""
