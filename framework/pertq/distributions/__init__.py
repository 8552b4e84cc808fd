"""From text to distributions: families, plugins, specs, and fallbacks for missing hooks."""
