"""Built-in distributions cut down to the hooks that a plugin must have."""

from pertq.distributions.plugin import Plugin

_REQUIRED = ("severity_cdf", "severity_pdf", "frequency_mgf")


def bare(distribution):
    plugin = distribution._plugin
    hooks = {name: hook for name, hook in plugin.hooks.items() if name in _REQUIRED}
    cut = Plugin(plugin.family, plugin.kind, hooks, lambda: "a test", (None, ()))
    return type(distribution)(cut, vars(distribution._p), distribution.shape)
