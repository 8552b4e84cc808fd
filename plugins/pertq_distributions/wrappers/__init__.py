"""Severities that are made of other severities."""
