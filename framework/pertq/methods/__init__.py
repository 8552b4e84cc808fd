"""From a model to a number: one module a method, and `verified` to choose among them."""
