"""A distortion with one parameter left out, to be solved for."""

from dataclasses import dataclass
from typing import Any, cast

from pertq.distributions.build import arguments_of, as_distortion, from_parameters
from pertq.distributions.distortion import Distortion
from pertq.distributions.family import Domain, Family, match_arguments
from pertq.distributions.plugin import Plugin
from pertq.distributions.registry import find_plugin
from pertq.distributions.specs import templates
from pertq.errors import InputError


@dataclass(frozen=True)
class PartialDistortion:
    plugin: Plugin
    given: dict[str, Any]
    free: str
    domain: Domain  # of the free parameter

    def at(self, value: float) -> Distortion:
        """Raises `InputError` outside the domain, and where a rule of the family is broken."""
        return cast(Distortion, from_parameters(self.plugin, self.given | {self.free: value}))


def partial_distortion(spec: Any) -> PartialDistortion:
    """From a name such as "wang", or a spec such as "mine(a=2)" that lacks one parameter.

    A parameter with a default keeps it, unless no other is left out.
    """
    if not isinstance(spec, str):
        raise _nothing_left_out(as_distortion(spec))
    call, numbers = templates.read(spec, "distortion")
    plugin = find_plugin(call.name, "distortion")
    family = plugin.family
    args, keywords = arguments_of(call, family, iter(numbers))
    positional = len(args) - len(keywords)
    completions = _completions(family, positional, keywords)
    if len(completions) != 1:
        if not completions and len(args) >= len(family.parameters):
            raise _nothing_left_out(as_distortion(spec))  # which first names a wrong argument
        raise InputError(
            f"distortion: give every parameter of {family.signature} but the one to solve for"
        )
    [free] = completions
    form, names, _ = match_arguments(family, positional, (*keywords, free))
    if form[free].whole or form[free].listed:
        what = "list" if form[free].listed else "whole number"
        raise InputError(f"{family.name}: {free} is a {what}, and cannot be solved for")
    return PartialDistortion(plugin, dict(zip(names[:-1], args, strict=True)), free, form[free])


def _completions(family: Family, positional: int, keywords: tuple[str, ...]) -> list[str]:
    """The parameters of which any one would complete these arguments."""

    def completes(name: str) -> bool:
        try:
            match_arguments(family, positional, (*keywords, name))
        except InputError:
            return False
        return True

    forms = [family.parameters, *(form for form, _ in family.alternatives)]
    return next(filter(None, (list(filter(completes, form)) for form in forms)), [])


def _nothing_left_out(whole: Distortion) -> InputError:
    cure = f'write "{whole.name}"' if len(whole.parameters) == 1 else "leave one out of its spec"
    return InputError(f"distortion: {whole!r} has no parameter left to solve for; {cure}")
