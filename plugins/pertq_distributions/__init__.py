"""The built-in families: one module each, registered like any other plugin."""
