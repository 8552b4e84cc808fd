"""Holding a family's hooks against one another, to name the one that is wrong."""
