"""Potentials of other engines: how a user names one, and the pair correction that is fitted on top of it."""
