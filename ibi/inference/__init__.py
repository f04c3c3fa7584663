"""The posterior, the trust region and the stop. It knows the protocols, and no kind."""
