"""What a fitted material is made of: partial S(q), coordination numbers, bond angles and configurations."""
