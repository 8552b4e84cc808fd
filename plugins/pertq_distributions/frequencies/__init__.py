"""Distributions of the number of losses."""
