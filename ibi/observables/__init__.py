"""What a simulation is compared with: the Observable protocol and its kinds."""
