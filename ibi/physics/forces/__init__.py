"""Trajectories with forces."""
