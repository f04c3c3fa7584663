"""Filling in what a problem leaves open, by asking each topic in turn."""
