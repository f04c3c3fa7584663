"""Metals, salts and glasses that are stated by their elements, and the reference models that chemistry gives them."""
