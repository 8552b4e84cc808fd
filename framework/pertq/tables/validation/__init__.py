"""The sheets of a report that a model validator files: their figures, and how they are written."""
