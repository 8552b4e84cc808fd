"""Plugins made on the spot, in a registry that lasts for one test."""

import runpy
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from pertq import Family, hookimpl, positive
from pertq.distributions import build, registry

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "plugins" / "example"


def module_at(path):
    return SimpleNamespace(**runpy.run_path(str(path)))


def example(name, **changes):
    """A module of the example package, with some hooks added or replaced."""
    module = module_at(EXAMPLE / "pertq_example" / f"{name}.py")
    vars(module).update({hook: hookimpl(function) for hook, function in changes.items()})
    return module


def bare(name, cdf, pdf):
    """A three-hook severity with the one parameter `scale`, from formulas for a scale of 1."""
    return SimpleNamespace(
        severity_family=hookimpl(lambda: Family(name, {"scale": positive(1.0)})),
        severity_cdf=hookimpl(lambda x, p: cdf(x / p.scale)),
        severity_pdf=hookimpl(lambda x, p: pdf(x / p.scale) / p.scale),
    )


@contextmanager
def installed(**modules):
    """Each value is a plugin module, or a function that imports one."""
    fresh = registry.Registry()
    fresh.find_entry_points()
    fresh.load_waiting()
    for name, module in modules.items():
        load = module if callable(module) else lambda module=module: module
        fresh.add(name, load, lambda name=name: f"package-{name} 1.0")
    build._from_text.cache_clear()
    try:
        with mock.patch.object(registry, "_started", [fresh]):
            yield fresh
    finally:
        build._from_text.cache_clear()
