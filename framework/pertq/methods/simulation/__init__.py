"""Random years, and the estimates that they give under a copula."""
