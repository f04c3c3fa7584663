"""Self-diffusion, and the friction that gives it."""
