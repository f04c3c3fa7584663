"""Engines, which give frames, and the workers that run them."""
