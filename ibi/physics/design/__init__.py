"""Choosing a mapped molecule's constraints, virtual sites, terms and forms, so that it runs at a given time step."""
