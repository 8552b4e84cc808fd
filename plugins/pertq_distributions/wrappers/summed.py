"""The sum of the independent parts of one event's loss."""

from pertq import Family, Severity, hookimpl, nested
from pertq.formulas import Parameters


@hookimpl
def severity_family() -> Family:
    return Family(
        "summed",
        {"sev": nested()},
        summary="sev1 + sev2 + ...: the independent parts of one event's loss",
        example="summed(pert(10, 30, 210), mixture(0.5, lognormal(6, 1.2), 0.5, constant(0)))",
        repeated=True,
    )


@hookimpl
def severity_terms(p: Parameters) -> list[Severity]:
    return list(p.sev)
