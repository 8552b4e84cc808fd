"""The Lomax, or Pareto type II, severity."""

from pertq import Family, hookimpl, positive


@hookimpl
def severity_family():
    return Family("lomax", {"a": positive(), "scale": positive(default=1.0)})


@hookimpl
def severity_cdf(x, p):
    return 1 - (1 + x / p.scale) ** -p.a


@hookimpl
def severity_pdf(x, p):
    return p.a / p.scale * (1 + x / p.scale) ** (-p.a - 1)
