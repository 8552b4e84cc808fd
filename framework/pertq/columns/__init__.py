"""Columns of specs, as tables and spreadsheets have them, computed in batches."""
