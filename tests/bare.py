"""Built-in distributions cut down to the hooks that a plugin must have."""

from pertq.distributions.distribution import kernel_of
from pertq.distributions.plugin import Plugin

_REQUIRED = ("severity_cdf", "severity_pdf", "frequency_mgf")


def bare(distribution):
    kernel = kernel_of(distribution)
    hooks = {name: hook for name, hook in kernel.plugin.hooks.items() if name in _REQUIRED}
    cut = Plugin(kernel.plugin.family, kernel.plugin.kind, hooks, lambda: "a test", (None, ()))
    return type(distribution)(cut, vars(kernel.p), distribution.shape)
