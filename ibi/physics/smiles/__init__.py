"""Molecular liquids from SMILES, in OpenFF Sage with its charge model. Only this folder needs the extra `smiles`."""
