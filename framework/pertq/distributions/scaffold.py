"""Writing a new plugin package that installs and passes its tests as it stands."""

import re
import tempfile
from pathlib import Path
from string import Template

from pertq.distributions.plugin import Kind, key_of
from pertq.distributions.registry import is_reserved, registry
from pertq.errors import InputError
from pertq.support.arguments import shown

_PYPROJECT = """\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "pertq-$name"
version = "0.1.0"
description = "The $name $kind for pertq"
readme = "README.md"
requires-python = ">=3.11"
dependencies = ["pertq"]

[project.optional-dependencies]
test = ["pytest"]

[project.entry-points.pertq]
$name = "pertq_$name"

[tool.hatch.build.targets.wheel]
only-include = ["pertq_$name.py"]
"""

_README = """\
# pertq-$name

The `$name` $kind for pertq. Its formulas are in `pertq_$name.py`.

```sh
python -m pip install -e ".[test]"
pertq plugins check $name
python -m pytest
```
"""

_SEVERITY = '''\
"""The $name severity. It starts as a Lomax: put in your own parameters and formulas.

Hooks get NumPy arrays. `pertq.hookspecs` lists the optional ones, which add speed and digits.
"""

from pertq import Family, hookimpl, positive


@hookimpl
def severity_family():
    return Family(
        "$name",
        {"a": positive(), "scale": positive(default=1.0)},
        summary="S(x) = (1 + x/scale)^(-a)",
        example="$name(1.5, 1000)",
    )


@hookimpl
def severity_cdf(x, p):
    return 1 - (1 + x / p.scale) ** -p.a


@hookimpl
def severity_pdf(x, p):
    return p.a / p.scale * (1 + x / p.scale) ** (-p.a - 1)
'''

_FREQUENCY = '''\
"""The $name frequency. It starts as a geometric: put in your own parameters and formula.

Hooks get NumPy arrays. `pertq.hookspecs` lists the optional ones, which add speed and digits.
"""

import numpy as np

from pertq import Family, between, hookimpl


@hookimpl
def frequency_family():
    return Family(
        "$name",
        {"p": between(0, 1, "(]")},
        summary="P(N = n) = p (1 - p)^n",
        example="$name(0.1)",
    )


@hookimpl
def frequency_mgf(s, p):
    return p.p / (1 - (1 - p.p) * np.exp(s))
'''

_COPULA = '''\
"""The $name copula. It starts as Frank's: put in your own parameters and formulas.

For an Archimedean copula with the generator psi, draw the frailty V given that one cell's level
is u, and return psi(-log(uniforms) / V).
"""

import numpy as np

from pertq import Family, between, hookimpl


@hookimpl
def copula_family():
    return Family(
        "$name",
        {"theta": between(0, 30, "(]")},
        summary="psi(t) = -log(1 - (1 - exp(-theta)) exp(-t)) / theta",
        example="$name(3)",
    )


@hookimpl
def copula_levels(u, uniforms, shared, p):
    frailty = np.ceil(np.log(shared) / np.log(-np.expm1(-p.theta * u)))
    return -np.log1p(np.expm1(-p.theta) * uniforms ** (1 / frailty)) / p.theta
'''

_DISTORTION = '''\
"""The $name distortion. It starts as the exponential one: put in your own parameters and formula.

g gets a NumPy array of chances, and must rise from g(0) = 0 to g(1) = 1.
"""

import numpy as np

from pertq import Family, hookimpl, positive


@hookimpl
def distortion_family():
    return Family(
        "$name",
        {"k": positive()},
        summary="g(s) = (1 - exp(-k s)) / (1 - exp(-k))",
        example="$name(2)",
    )


@hookimpl
def distortion_g(s, p):
    return np.expm1(-p.k * s) / np.expm1(-p.k)
'''

_MODULES = {
    "severity": _SEVERITY,
    "frequency": _FREQUENCY,
    "copula": _COPULA,
    "distortion": _DISTORTION,
}

# Nothing here names a parameter or a value, so the tests hold whatever the formulas become.
_TESTS = """\
import pertq_$name
import pytest

import pertq
from pertq.testing import check_family

EXAMPLE = pertq_$name.${kind}_family().example


def test_the_hooks_agree():
    check_family("$name")


$in_a_model

# Add a value that you know from elsewhere: the tests above cannot tell what you meant.
"""

_IN_A_MODEL = {
    "severity": """\
def test_the_total_of_one_loss_is_that_loss():
    due = pertq.severity(EXAMPLE).isf(0.01)
    assert pertq.quantile(0.99, EXAMPLE, "fixed(1)") == pytest.approx(due, rel=1e-5)
""",
    "frequency": """\
def test_the_total_is_0_only_without_a_loss():
    due = pertq.frequency(EXAMPLE).mgf(-50)
    assert pertq.Compound("gamma(2, 1)", EXAMPLE).cdf(0) == pytest.approx(due, abs=1e-9)
""",
    "copula": """\
def test_a_cell_without_losses_adds_nothing():
    cells = {"some": ("pareto(2)", "fixed(1)"), "none": ("pareto(2)", "poisson(1e-20)")}
    assert pertq.Portfolio(cells, EXAMPLE).quantile(0.99) == pytest.approx(10, rel=5e-3)
""",
    "distortion": """\
def test_a_likelier_loss_costs_no_less():
    g = pertq.distortion(EXAMPLE)
    assert 0 <= g(0.01) <= g(0.5) <= 1


def test_a_loss_of_100_with_a_chance_of_a_quarter_costs_100_g():
    price = pertq.Compound("constant(100)", "binomial(1, 0.25)").distorted_mean(EXAMPLE)
    assert price == pytest.approx(100 * pertq.distortion(EXAMPLE)(0.25), rel=1e-5)
""",
}


def write_plugin(name: str, kind: Kind, parent: Path) -> Path:
    """Write the folder `pertq-NAME` under `parent`, whole or not at all."""
    name = name.lower()
    _refuse_unusable(name, kind)
    folder = parent / f"pertq-{name}"
    files = {
        "pyproject.toml": _PYPROJECT,
        "README.md": _README,
        f"pertq_{name}.py": _MODULES[kind],
        f"tests/test_{name}.py": _TESTS.replace("$in_a_model", _IN_A_MODEL[kind]),
    }
    try:
        if folder.exists() or folder.is_symlink():
            raise InputError(f"{folder} already exists; choose another name or move it away")
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".pertq-", dir=parent) as scratch:
            draft = Path(scratch, folder.name)
            (draft / "tests").mkdir(parents=True)
            for path, text in files.items():
                (draft / path).write_text(Template(text).substitute(name=name, kind=kind), "utf-8")
            draft.rename(folder)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from error
    return folder


def _refuse_unusable(name: str, kind: Kind) -> None:
    if not re.fullmatch(r"[a-z]([a-z0-9_]{0,38}[a-z0-9])?", name):
        raise InputError(
            f"{shown(name)} cannot name a family; use up to 40 letters, digits and _, with a "
            "letter first and no _ last"
        )
    if name in ("distributions", "excel", "contagion", "inf", "infinity"):
        raise InputError(f"pertq itself uses the name {name!r}; choose another")
    key = key_of(name, kind)
    for plugin in registry().families():
        if plugin.key == key and (is_reserved(key) or not plugin.built_in):
            raise InputError(f"the name {name!r} is taken by {plugin.origin}; choose another")
