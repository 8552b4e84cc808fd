"""The public names and signatures are a promise: a change here may only add to the list.

After adding one: python tests/test_public_surface.py > tests/public_surface.txt
"""

import ast
import dataclasses
import inspect
import re
from pathlib import Path

import click
import pytest

import pertq
import pertq.formulas
import pertq.frontend
import pertq.testing
from pertq import hookspecs
from pertq.cli.main import cli
from pertq.distributions.registry import registry
from pertq.methods.catalogue import METHODS
from pertq_excel.functions import definitions

ROOT = Path(__file__).parents[1]
PUBLIC = {m.__name__: m for m in (pertq, pertq.testing, pertq.formulas, pertq.frontend)}


def signature(function):
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values()]
    return str(whole.replace(parameters=bare, return_annotation=whole.empty))


def members(name, cls):
    if issubclass(cls, BaseException):
        yield f"{name}({', '.join(base.__name__ for base in cls.__bases__)})"
        return
    if cls in (pertq.Compound, pertq.Portfolio, pertq.Family):
        yield f"{name}{signature(cls)}"
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in sorted({*dir(cls), *fields}):
        value = getattr(cls, member, None)
        if not member.startswith("_"):
            yield f"{name}.{member}{signature(value) if inspect.isfunction(value) else ''}"


def commands(path, command):
    words = [
        "/".join(p.opts) if isinstance(p, click.Option) else p.name.upper() for p in command.params
    ]
    yield " ".join([path, *words])
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(f"{path} {name}", command.get_command(context, name))


def surface():
    for module in PUBLIC.values():
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value) and value.__module__.startswith("pertq"):
                yield from members(full, value)
            else:
                yield full + (signature(value) if inspect.isfunction(value) else "")
    for name, value in vars(hookspecs).items():
        if hasattr(value, "pertq_spec"):
            yield f"hook {name}{signature(value)}"
    for plugin in registry().families():
        if plugin.origin.startswith("pertq "):
            yield f"spec {plugin.family.signature}"
            for form, _ in plugin.family.alternatives:
                yield f"spec {plugin.family.name}({'=, '.join(form)}=)"
    yield from (f"method {name}" for name in METHODS)
    yield from (f"={name}{d.signature}" for name, d in definitions().items())
    yield from commands("$ pertq", cli)


def test_the_public_surface_is_as_promised():
    assert list(surface()) == (ROOT / "tests" / "public_surface.txt").read_text().splitlines()


def arguments_of(line):
    head, *rest = re.split(r"\(|(?= [A-Z-])", line.removesuffix(")"), maxsplit=1)
    return head, re.split(r", " if "(" in line else " ", rest[0].strip()) if rest else []


def keeps(old, new):
    """New arguments go last, and need not be given. An old one may gain a default."""
    (old_head, before), (new_head, after) = arguments_of(old), arguments_of(new)
    if old_head != new_head:
        return False
    if old.startswith("$"):
        return set(before) <= set(after)
    before = [word for word in before if word and not word.startswith("**")]
    added = after[len(before) :]
    optional = all("=" in word or word[:1] in "*[" for word in added)
    kept = all(was in (now, now.partition("=")[0]) for was, now in zip(before, after, strict=False))
    return kept and len(after) >= len(before) and optional


@pytest.mark.parametrize("release", sorted(ROOT.glob("tests/released/*/")), ids=lambda p: p.name)
def test_each_line_of_a_release_still_holds(release):
    today = list(surface())
    promised = (release / "public_surface.txt").read_text().splitlines()
    assert [old for old in promised if not any(keeps(old, new) for new in today)] == []


def test_a_changed_or_required_argument_would_be_noticed():
    assert keeps("f(a, b=1)", "f(a, b=1, c=2)")
    assert not keeps("f(a, b=1)", "f(a, c=2, b=1)")
    assert not keeps("f(a)", "f(a, b)")
    assert keeps("f(a)", "f(a=1)") and not keeps("f(a=1)", "f(a)")
    assert not keeps("$ pertq run TABLE --total", "$ pertq run TABLE")


def test_plugins_and_spreadsheets_take_only_listed_names_from_pertq():
    """import-linter holds them to the public modules; this holds them to those modules' names."""
    for path in [*(ROOT / "plugins").rglob("*.py"), *(ROOT / "excel").rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in PUBLIC:
                assert {alias.name for alias in node.names} <= set(PUBLIC[node.module].__all__)


if __name__ == "__main__":
    print(*surface(), sep="\n")
