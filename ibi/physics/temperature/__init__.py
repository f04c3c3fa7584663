"""Potentials that depend on the temperature."""
