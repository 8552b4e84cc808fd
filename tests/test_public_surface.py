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
import pertq.testing
from pertq import hookspecs
from pertq.cli.main import cli
from pertq.distributions.registry import registry
from pertq.methods.catalogue import METHODS
from pertq_excel.definitions import definitions

ROOT = Path(__file__).parents[1]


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
    for module in (pertq, pertq.testing):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value):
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


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


ABOVE_MODELS = "tables|fitting|cli"
ABOVE_METHODS = f"model|compound|portfolio|rows|plots|{ABOVE_MODELS}"


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("framework", r"pertq_(excel|distributions)"),
        ("framework/pertq/distributions", rf"pertq\.(methods|{ABOVE_METHODS})\b"),
        ("framework/pertq/methods", rf"pertq\.({ABOVE_METHODS})\b"),
        ("framework/pertq/plots", rf"pertq\.({ABOVE_MODELS})\b"),
        ("framework/pertq/tables", r"pertq\.(fitting|cli)\b"),
        ("framework/pertq/fitting", r"pertq\.cli\b"),
        ("plugins", rf"pertq_excel|pertq\.(?!({'|'.join(pertq.__all__)}|testing\.\w+)$)"),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    assert [name for name in imports(folder) if re.match(forbidden, name)] == []


if __name__ == "__main__":
    print(*surface(), sep="\n")
