"""What is fitted: the Interaction protocol and its kinds."""
