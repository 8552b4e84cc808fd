"""The engine: totals, and the inversions, lattices and simulations that answer for them."""
