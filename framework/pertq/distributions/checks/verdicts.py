"""Running the checks of a family, for a verdict on each of its hooks."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pertq.distributions.build import (
    arguments_of,
    checked_parameters,
    distortion,
    frequency,
    from_parameters,
    severity,
)
from pertq.distributions.checks import extremes
from pertq.distributions.checks.agreement import Mismatch
from pertq.distributions.checks.copula import CELLS, CopulaChecks
from pertq.distributions.checks.distortion import DistortionChecks
from pertq.distributions.checks.frequency import FrequencyChecks
from pertq.distributions.checks.severity import SeverityChecks
from pertq.distributions.copula import Copula
from pertq.distributions.dependence import Dependence, copula_of, dependence
from pertq.distributions.distortion import DistortionKernel
from pertq.distributions.distribution import Kernel, kernel_of
from pertq.distributions.family import Domain, numbered
from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.distributions.plugin import Plugin
from pertq.distributions.registry import find_plugin, registry
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.distributions.specs import templates
from pertq.errors import AccuracyError, InputError, PluginError
from pertq.numerics.arrays import quietly


class Verdict(NamedTuple):
    hook: str
    status: str  # "ok", "wrong" or "unchecked"
    detail: str = ""


_Member = SeverityKernel | FrequencyKernel | Copula | DistortionKernel

_NEAR = (0.6, 1.7)  # factors on a parameter, at which every check is made
_FAR = (0.002, 0.05, 0.98, 40.0, 2000.0)  # values of it, at which overflow is looked for
_AMOUNT = 100  # a parameter this large in the example is money, and is tried in the millions too
_NEEDS_SINGLE_NUMBERS = re.compile("arrays can be converted to Python|truth value of an array")


def member_named(text: str) -> _Member:
    """The distribution that a spec gives; for a bare name, the family's own example."""
    name, bracket, _ = text.partition("(")
    plugin = _plugin_named(name.strip())
    family = plugin.family
    if spec := text if bracket else family.example:
        if not bracket and spec.partition("(")[0].strip().lower() != family.name.lower():
            raise InputError(f"the example of {family.name} is {spec}; give it one of its own")
        if "composition" in plugin.hooks:
            return _wrapper(spec)
        if plugin.kind == "copula":
            return _copula(dependence(spec))
        if plugin.kind == "distortion":
            return kernel_of(distortion(spec))
        return (
            kernel_of(severity(spec)) if plugin.kind == "severity" else kernel_of(frequency(spec))
        )
    try:
        guesses = {
            key: next(v for v in (d.default, 2.0, 0.5) if v is not None and d.low <= v <= d.high)
            for key, d in family.parameters.items()
        }
        return _member(plugin, guesses)
    except PluginError:
        raise
    except (InputError, StopIteration) as error:
        raise InputError(
            f"{family.name} has no example to check; give a spec, {family.signature} with "
            f"numbers filled in, or add example= to its Family (a guess failed: {error})"
        ) from None


def _plugin_named(name: str) -> Plugin:
    """Kinds may share a name, and then it is not the built-in family that wants checking."""
    added = (plugin for plugin in registry().families() if not plugin.built_in)
    kinds = (plugin.kind for plugin in added if plugin.family.name.lower() == name.lower())
    return find_plugin(name, next(kinds, None))


def _copula(chosen: Dependence) -> Copula:
    # Only a matrix is made for a number of cells, and every copula takes two.
    corr = chosen.parameters.get("corr")
    size, *_ = [2] if corr is None else np.shape(corr) or [CELLS]
    copula = copula_of(chosen, range(size))
    assert copula is not None
    return copula


@quietly
def _wrapper(spec: str) -> SeverityKernel:
    """Built without asking for its support, which wrong pieces would fail before their check."""
    call, numbers = templates.read(spec, "severity")
    plugin = find_plugin(call.name, "severity")
    arguments = arguments_of(call, plugin.family, iter(numbers))
    return SeverityKernel(plugin, *checked_parameters(plugin.family, *arguments))


@quietly
def verdicts(member: _Member) -> list[Verdict]:
    """One verdict for each hook that the plugin implements."""
    plugin = member.plugin
    suite: SeverityChecks | FrequencyChecks | CopulaChecks | DistortionChecks
    if isinstance(member, Copula):
        suite = CopulaChecks(member)
    elif isinstance(member, DistortionKernel):
        suite = DistortionChecks(member)
    elif isinstance(member, SeverityKernel):
        suite = SeverityChecks(member)
    else:
        suite = FrequencyChecks(member)
    found = _run(suite.foundations(), member, stop=True)
    if all(verdict.status != "wrong" for verdict in found):
        found += _run(suite.extras(), member)
    # A check may lay the blame on another hook, which overrules that hook's own verdict.
    by_hook = {v.hook: v for v in sorted(found, key=lambda v: v.status == "wrong")}
    waiting = "mend the wrong hook first"
    return [
        by_hook.get(hook, Verdict(hook, "unchecked", waiting))
        for hook in [*suite.foundations(), *suite.extras()]
        if hook in plugin.hooks
    ]


@quietly
def _verdicts_across(example: _Member) -> list[Verdict]:
    """As `verdicts`, and then with one parameter at a time spread across its domain."""
    found = verdicts(example)
    if any(verdict.status == "wrong" for verdict in found):
        return found
    by_hook = {verdict.hook: verdict for verdict in found}
    for member, near in _spread(example):
        for hook, status, detail in verdicts(member) if near else _far_verdicts(member):
            if status == "wrong" and by_hook[hook].status != "wrong":
                by_hook[hook] = Verdict(hook, status, f"{detail} (with {member})")
    return list(by_hook.values())


def _far_verdicts(member: _Member) -> list[Verdict]:
    if isinstance(member, Copula | DistortionKernel):
        return verdicts(member)
    if isinstance(member, SeverityKernel):
        return _run({"severity_cdf": lambda: extremes.check_severity(member)}, member)
    return _run({"frequency_mgf": lambda: extremes.check_frequency(member)}, member)


def _spread(example: _Member) -> Iterator[tuple[_Member, bool]]:
    """Valid members that differ from the example in one number, and whether each is near it."""
    family, parameters = example.plugin.family, example.parameters
    domains: Mapping[str, Domain] = family.parameters
    if family.repeated:
        domains = numbered(domains, len(parameters))
    for name, value in parameters.items():
        if not isinstance(value, float):
            continue
        near = [value * factor for factor in _NEAR]
        for trial in [*near, *_FAR, *[1e3 * value] * (value >= _AMOUNT)]:
            tried = float(round(trial)) if domains[name].whole and abs(trial) < 1e15 else trial
            try:
                member = _member(example.plugin, parameters | {name: tried})
            except (InputError, AccuracyError):
                continue
            if tried != value:
                yield member, trial in near


def _member(plugin: Plugin, parameters: Mapping[str, Any]) -> _Member:
    if plugin.kind == "copula":
        return _copula(dependence(plugin.family.name, **parameters))
    member: _Member = kernel_of(from_parameters(plugin, parameters))
    return member


def check_named(text: str) -> tuple[_Member, list[Verdict]]:
    """A spec is checked as it stands, and a family's name at its example and across its domains."""
    member = member_named(text)
    return member, (verdicts if "(" in text else _verdicts_across)(member)


def _run(
    checks: Mapping[str, Callable[[], None]], member: Kernel, stop: bool = False
) -> list[Verdict]:
    """With `stop`, the checks after the first wrong hook are left out."""
    found = []
    for hook, check in checks.items():
        if hook not in member.plugin.hooks:
            continue
        try:
            check()
            found.append(Verdict(hook, "ok"))
        except Mismatch as error:
            found.append(Verdict(error.hook or hook, "wrong", str(error)))
        except InputError as error:  # from a plugin it reads "plugin 'x' (origin): hook raised ..."
            blamed, _, detail = str(error).partition("): ")[2].partition(" ")
            if blamed not in member.plugin.hooks:
                blamed, detail = hook, str(error)
            if _NEEDS_SINGLE_NUMBERS.search(detail):
                detail += "; hooks get arrays, so use NumPy in place of `math` and `if`"
            found.append(Verdict(blamed, "wrong", detail))
        except AccuracyError:
            found.append(Verdict(hook, "unchecked", "no numerical value to hold it against"))
        if stop and found[-1].status == "wrong":
            break
    return found
