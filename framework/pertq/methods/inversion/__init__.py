"""Laplace inversion."""
