"""For a plugin's own tests: the checks of `pertq plugins check`."""

from pertq.distributions.checks.verdicts import check_named

__all__ = ["check_family"]


def check_family(spec: str) -> None:
    """Raise `AssertionError`, naming each wrong hook, unless a family's hooks agree.

    Args:
        spec: A member such as "lomax(1.5, 1000)"; or a family's name, for its own example and a
            spread of parameters around it.

    Examples:
        >>> check_family("lomax(1.5, 1000)")
    """
    __tracebackhide__ = True
    member, verdicts = check_named(spec)
    wrong = [f"{v.hook} {v.detail}" for v in verdicts if v.status == "wrong"]
    if wrong:
        raise AssertionError(f"{member}: " + "\n".join(wrong))
