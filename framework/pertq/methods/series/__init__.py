"""The perturbative series."""
