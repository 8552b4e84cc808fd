"""Methods that put losses on a lattice."""
