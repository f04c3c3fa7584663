"""The kinds of interaction and observable, one folder a topic."""
