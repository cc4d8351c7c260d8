"""How many rows of the sequence each model gets."""
