"""10,000 models in one spilled PERTQ call, against the same models as a Python batch.

The call goes through xlwings' converters and starts from the text of the specs. Excel's own share,
which is moving the ranges over COM, is not measured. Exits with 1 if a target is missed.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from baseline import seconds

import pertq

sys.path.insert(0, str(Path(__file__).parents[1]))
from excel.excel_host import Server, column

MODELS = 10_000
TARGET = 2.0


def main():
    rng = np.random.default_rng(0)
    mu, sigma = rng.uniform(0, 10, MODELS), rng.uniform(1.8, 2.6, MODELS)
    lam = rng.uniform(20, 500, MODELS)
    sevs = column(*(f"lognormal(mu={m}, sigma={s})" for m, s in zip(mu, sigma, strict=True)))
    freqs = column(*(f"poisson(lam={count})" for count in lam))
    server = Server("pertq_excel.udfs")

    def batch(order, check):
        sev = pertq.severity("lognormal", mu=mu, sigma=sigma)
        return pertq.quantile(0.999, sev, pertq.frequency("poisson", lam=lam), order, check=check)

    missed = False
    # Unchecked, the series costs less than reading the digits of its specs, so it has no target.
    for label, order, check in [
        ("verified", None, True),
        ("order 3", 3, True),
        ("order 3, check off", 3, False),
    ]:
        spilled = partial(server.call, "PERTQ", [0.999, sevs, freqs, order and float(order), check])
        np.testing.assert_allclose(np.ravel(spilled()), batch(order, check), rtol=1e-7)
        in_python, in_cells = seconds(partial(batch, order, check)), seconds(spilled)
        ratio = in_cells / in_python
        verdict = f"target {TARGET:g}: {'met' if ratio <= TARGET else 'MISSED'}" if check else ""
        missed |= check and ratio > TARGET
        print(
            f"{label:20} batch {in_python * 1e3:5.0f} ms   PERTQ {in_cells * 1e3:5.0f} ms   "
            f"ratio {ratio:4.2f}   {verdict}"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
