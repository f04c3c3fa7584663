"""What a run does beside its loop, where the model is another engine's potential."""
