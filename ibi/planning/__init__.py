"""From a valid recipe to the problem it poses, with every default resolved."""
