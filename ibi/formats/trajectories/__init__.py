"""Trajectories and their topologies."""
