"""The accuracy that answers are held to, and when two amounts count as the same."""

# Relative errors of a quantile.
AIM = 1e-7  # sought while that is cheap
LIMIT = 1e-5  # past this an answer comes with a warning
JOINT_LIMIT = 1e-3  # the same, for a net under both per-loss and annual terms
ROUGH = 0.01  # past this it is refused
SKETCH = 5e-4  # enough for a plot, or for a cell under a copula

# A probability may be ten times less exact, and any answer has an absolute allowance too.
FOR_CHANCES = 10
NO_CHANCE = 1e-10
UNSEEN = 4e-11  # a chance that no method can tell from none
NO_EXCESS = 1e-9  # times x, for a stop-loss at x

ON_ATOM = 1e-12  # amounts this close, relatively, are the same
