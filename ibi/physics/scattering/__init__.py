"""Neutron and X-ray totals."""
