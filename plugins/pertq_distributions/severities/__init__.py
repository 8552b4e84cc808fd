"""Distributions of one loss."""
