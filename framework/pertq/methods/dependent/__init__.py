"""Cells joined by a copula, and the bounds over every dependence."""
