"""Measuring files, arrays and AtomGroups."""
