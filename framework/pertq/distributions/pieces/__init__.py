"""A severity as a sum of parts, each an atom or a range of a plain severity."""
