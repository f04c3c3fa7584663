"""Ranking models against measured structure."""
