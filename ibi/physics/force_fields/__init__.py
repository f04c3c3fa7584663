"""Atomistic models, and their own parameters."""
