"""Insurance and reinsurance: what a cover pays, what is kept, and what it is worth."""
