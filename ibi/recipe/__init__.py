"""The recipe's schema and defaults."""
