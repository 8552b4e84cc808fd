"""A user's program, which mypy checks in `.ci/run`: the names that load late are typed too."""

import pertq


def capital() -> float | None:
    fitted: pertq.Fit = pertq.fit("losses.csv", threshold=10_000)
    result: pertq.RunResult = pertq.run("models.csv", total=True)
    return result.total.quantile if result.total else fitted.quantile
