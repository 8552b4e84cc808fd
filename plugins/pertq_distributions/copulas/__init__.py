"""Copulas between the yearly totals of risk cells."""
