"""Pictures. Only this package imports matplotlib, and only when one is drawn."""
