"""An example plugin package: one module, and one entry point, for each family."""
