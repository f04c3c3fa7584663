"""Curves and tables, as programs and people save them."""
