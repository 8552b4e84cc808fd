"""Numerical stand-ins for the hooks that a plugin leaves out."""
