"""Taking a model apart: its sensitivities to its parameters, and its table in a notebook."""
