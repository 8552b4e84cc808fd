"""Totals that have no transform of their own, answered from a table of their distribution."""
