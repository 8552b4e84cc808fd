"""Batch runs over tables of models, and their reports."""
