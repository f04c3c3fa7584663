"""The recipe's syntax: schema, fields and loading."""
