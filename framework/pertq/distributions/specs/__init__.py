"""Spec text to calls: the parser, and a fast route for specs that differ only in digits."""
