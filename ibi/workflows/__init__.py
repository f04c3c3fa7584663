"""From a recipe or a file to a finished result."""
