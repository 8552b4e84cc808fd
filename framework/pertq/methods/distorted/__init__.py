"""Prices under a distortion g: the area under g(P(Z > x)), and the cells' parts of it."""
