"""Holding a family's hooks against one another, to name the one that is wrong."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from pertq.arrays import quietly
from pertq.distributions.build import frequency, severity
from pertq.distributions.comparing import Mismatch
from pertq.distributions.distribution import Distribution
from pertq.distributions.frequency_checks import FrequencyChecks
from pertq.distributions.registry import find_plugin
from pertq.distributions.severity_checks import SeverityChecks
from pertq.errors import AccuracyError, InputError, PluginError


class Verdict(NamedTuple):
    hook: str
    status: str  # "ok", "wrong" or "unchecked"
    detail: str = ""


def member_named(text: str) -> Distribution:
    """The distribution that a spec gives; for a bare name, the family's own example."""
    name, bracket, _ = text.partition("(")
    plugin = find_plugin(name.strip())
    build = severity if plugin.kind == "severity" else frequency
    if bracket:
        return build(text)
    family = plugin.family
    if family.example:
        return build(family.example)
    try:
        guesses = {
            key: next(v for v in (d.default, 2.0, 0.5) if v is not None and d.low <= v <= d.high)
            for key, d in family.parameters.items()
        }
        return build(family.name, **guesses)
    except PluginError:
        raise
    except (InputError, StopIteration) as error:
        raise InputError(
            f"{family.name} has no example to check; give a spec, {family.signature} with "
            f"numbers filled in, or add example= to its Family (a guess failed: {error})"
        ) from None


@quietly
def verdicts(member: Distribution) -> list[Verdict]:
    """One verdict for each hook that the plugin implements."""
    plugin = member._plugin
    suite = SeverityChecks(member) if plugin.kind == "severity" else FrequencyChecks(member)
    found = _run(suite.foundations(), member, stop=True)
    if all(verdict.status != "wrong" for verdict in found):
        found += _run(suite.extras(), member, stop=False)
    # A check may lay the blame on another hook, which overrules that hook's own verdict.
    by_hook = {v.hook: v for v in sorted(found, key=lambda v: v.status == "wrong")}
    waiting = "mend the wrong hook first"
    return [
        by_hook.get(hook, Verdict(hook, "unchecked", waiting))
        for hook in [*suite.foundations(), *suite.extras()]
        if hook in plugin.hooks
    ]


def _run(
    checks: Mapping[str, Callable[[], None]], member: Distribution, stop: bool
) -> list[Verdict]:
    found = []
    for hook, check in checks.items():
        if hook not in member._plugin.hooks:
            continue
        try:
            check()
            found.append(Verdict(hook, "ok"))
        except Mismatch as error:
            found.append(Verdict(error.hook or hook, "wrong", str(error)))
        except InputError as error:
            blamed, _, detail = str(error).partition("): ")[2].partition(" ")
            if blamed not in member._plugin.hooks:
                blamed, detail = hook, str(error)
            found.append(Verdict(blamed, "wrong", detail))
        except AccuracyError:
            found.append(Verdict(hook, "unchecked", "no numerical value to hold it against"))
        if stop and found[-1].status == "wrong":
            break
    return found
