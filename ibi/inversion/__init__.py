"""The loop, its update rules and its stopping rules."""
