"""The run folder and its summary."""
