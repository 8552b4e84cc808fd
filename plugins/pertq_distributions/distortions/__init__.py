"""Distortions: risk loads, as functions g of the chance s that a total exceeds an amount."""
