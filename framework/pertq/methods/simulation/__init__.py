"""Random periods, and the quantiles estimated from them."""
