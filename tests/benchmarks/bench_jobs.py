"""Jobs as four kinds of user bring them: a model of ordinary size, and one ordinary question.

Run: python tests/benchmarks/bench_jobs.py [JOBS [SEED [SIZE,...]]]

It prints each kind's times in FFTs, and the slowest jobs. The exit status is 1 if a target is
missed. `draw(seed)` gives one job. A job's time includes building its model, and nothing
is reused between jobs.
"""

import signal
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

import pertq

PATIENCE = 20  # seconds, after which a job counts as hung

# In FFTs: the median, the 90th percentile and the worst.
TARGETS = {
    "cell": (3, 30, 200),
    "book": (40, 250, 1000),
    "contagion": (40, 250, 1000),
    "constants": (40, 250, 1000),
    "price": (np.inf, np.inf, np.inf),
    "copula": (500, np.inf, 4000),
    "profile": (40, 250, 1000),
    "register": (500, np.inf, 4000),
    "loaded": (30, np.inf, np.inf),
    "allocation": (500, np.inf, np.inf),
}
FURTHER = ["contagion", "constants", "price"]


class Job(NamedTuple):
    user: str
    size: str  # a key of TARGETS
    question: str
    model: Callable[[], Any]
    ask: Callable[[Any], Any]


def between(random, low, high, digits=2):
    """Log-uniform, and as round as people type."""
    return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.{digits}g}")


def count(random, low, high):
    mean = between(random, low, high)
    if random.random() < 0.6:
        return f"poisson({mean})"
    return f"negbin(mean={mean}, contagion={between(random, 0.01, 0.4)})"


def bank_cell(random):
    mu, sigma, start = random.uniform(8, 11), random.uniform(1.3, 2.6), between(random, 5e4, 5e5, 1)
    tail = f"gpd({random.uniform(0.3, 0.95):.2f}, {start * random.uniform(0.5, 2):.0f}, {start})"
    data = np.round(
        random.lognormal(mu, sigma, int(between(random, 100, 3000))), random.choice([2, 0, -2])
    )
    data = [*data[(data > 0) & (data < start)].tolist(), start / 2]
    severity = random.choice(
        [
            f"truncated(lognormal({mu:.2f}, {sigma:.2f}), 10k)",
            f"spliced(lognormal({mu:.2f}, 1.4), {tail}, {start}, {between(random, 0.02, 0.2)})",
            f"spliced(empirical({data}), {tail}, {start}, {between(random, 0.02, 0.2)})",
        ]
    )
    if random.random() < 0.5:
        severity = f"layer({severity}, limit={between(random, 2e7, 2e9, 1)})"
    return str(severity), count(random, 2, 1000)


def insurer_cell(random):
    mean = between(random, 2e3, 1e5)
    severity = random.choice(
        [
            f"lognormal(mean={mean}, cv={between(random, 1, 8)})",
            f"gamma({between(random, 0.3, 3)}, {mean})",
            f"mixture(0.7, exponential({mean / 5}), 0.25, exponential({2 * mean}), "
            f"0.05, exponential({20 * mean}))",
            f"weibull({between(random, 0.35, 0.9)}, {mean})",
        ]
    )
    terms = f"{random.choice([0, 500, 5000])}, {between(random, 2.5e5, 1e7, 1)}"
    return f"layer({severity}, {terms})", count(random, 5, 20_000)


def reinsurer_cell(random):
    if random.random() < 0.6:
        severity = random.choice(
            [
                f"pareto({between(random, 1.1, 2.6)}, 500k)",
                f"gpd({between(random, 0.3, 0.8)}, 600k, 500k)",
            ]
        )
        return str(severity), count(random, 0.5, 30)
    events = int(between(random, 200, 20_000))
    losses, rates = np.round(random.lognormal(12.5, 1.8, events), 2), random.lognormal(0, 1, events)
    rates *= between(random, 0.5, 8) / rates.sum()
    return pertq.severity("discrete", losses, rates), f"poisson({rates.sum()})"


def cyber_cell(random):
    low, rate = between(random, 5e3, 5e5, 1), between(random, 0.02, 5)
    high = low * between(random, 5, 200, 1)
    severity = random.choice(
        [f"lognormal(low={low}, high={high})", f"pert({low}, {2 * low}, {high})"]
    )
    frequency = random.choice(
        [
            f"poisson({rate})",
            f"binomial(1, {between(random, 0.01, 0.4)})",
            f"mixedpoisson(pert({rate / 4}, {rate}, {3 * rate}))",
        ]
    )
    return str(severity), str(frequency)


def cover(random, scale, annual_only):
    """Terms in proportion to `scale`, a rough size of a large loss."""
    attachment, limit = (
        between(random, 0.3 * scale, 3 * scale, 1),
        between(random, scale, 8 * scale, 1),
    )
    if annual_only:
        return f"cover(annual_deductible={attachment}, annual_limit={limit})"
    more = random.choice(
        ["", ", reinstatements=[1]", ", reinstatements=[1, 1]", f", annual_deductible={limit / 2}"]
    )
    return f"cover({attachment}, {limit}{more})"


# A user's cells, the most in a book, the level, and the size of a large loss.
USERS = {
    "bank": (bank_cell, 56, 0.999, 5e6),
    "insurer": (insurer_cell, 15, 0.995, 1e5),
    "reinsurer": (reinsurer_cell, 8, 0.995, 2e6),
    "cyber": (cyber_cell, 60, 0.95, 1e6),
}


def loan_cell(random):
    """A loan or a band of them, as in CreditRisk+. Now and then a cost that does not vary."""
    loss = round(between(random, 1e5, 2e7, 7), random.choice([0, -3, -5]))
    chance = between(random, 0.002, 0.3)
    kinds = [f"poisson({chance})", f"binomial(1, {chance})", "fixed(1)"]
    return f"constant({loss})", str(random.choice(kinds, p=[0.6, 0.35, 0.05]))


def further_cells(random, size, cells):
    """A book with loans among its cells or in their place, or with counts that take contagion."""
    if size != "price" and random.random() < 0.5:
        loans = {f"loan {i}": loan_cell(random) for i in range(int(between(random, 3, 60)))}
        cells = loans | (cells if random.random() < 0.5 else {})
    elif size == "constants":
        cells = cells | {"cost": (loan_cell(random)[0], "fixed(1)")}
    if size != "contagion":
        return cells
    return {
        name: (
            sev,
            freq
            if freq.startswith(("poisson", "negbin"))
            else f"poisson({between(random, 0.01, 0.5)})",
        )
        for name, (sev, freq) in cells.items()
    }


def draw(seed, further=False):
    """A `further` job is on a book under contagion, with constant losses, or to be priced."""
    random = np.random.default_rng([seed, 1] if further else seed)
    user = str(random.choice(list(USERS)))
    cell, most, alpha, scale = USERS[user]
    size = str(random.choice(["cell", "book", "copula"], p=[0.5, 0.4, 0.1]))
    size = str(random.choice(FURTHER)) if further else size
    cells = {
        str(i): cell(random) for i in range(1 if size == "cell" else int(between(random, 3, most)))
    }
    terms = cover(random, scale, annual_only=user == "cyber" or size == "copula")
    dependence = random.choice(["gaussian(0.25)", "t(0.3, df=4)"]) if size == "copula" else None
    if further:
        cells = further_cells(random, size, cells)
        dependence = f"contagion({between(random, 0.02, 0.5)})" if size == "contagion" else None

    def model():
        if size == "cell":
            return pertq.Compound(*cells["0"])
        return pertq.Portfolio(cells, dependence=dependence and str(dependence))

    questions = {
        "quantile": lambda m: m.quantile(alpha),
        "shortfall": lambda m: m.shortfall(alpha),
        "return periods": lambda m: m.quantile(
            1 - 1 / np.array([2, 5, 10, 20, 50, 100, 200, 250, 500, 1000])
        ),
        "curve": lambda m: m.sf(np.geomspace(0.01, 1, 100) * max(m.quantile(0.999), scale)),
        "premium": lambda m: m.premium(terms),
        "ceded": lambda m: m.ceded(terms).quantile(alpha),
        "net": lambda m: m.net(terms).quantile(alpha),
    }
    if size != "cell":
        questions["contributions"] = lambda m: m.contributions(alpha)
        questions["tail contributions"] = lambda m: m.contributions(alpha, "shortfall")
    question = str(random.choice(list(questions)))
    if size == "price":
        layer = pertq.Cover(terms).attachment or scale, between(random, scale, 8 * scale, 1)
        layer = pertq.Cover(*layer, reinstatements=[1, 1])
        return Job(user, size, "price", model, lambda m: m.price(layer, alpha))
    return Job(user, size, question, model, questions[question])


def band_cell(random):
    """A band of a limit profile, or a peril that is known by its return periods."""
    value, c = between(random, 2e5, 5e7, 1), random.choice([1.5, 2, 3, 4, 5])
    expected = f"expected({between(random, 5e4, 5e6)})"
    cells = [
        (f"scaled(mbbefd(c={c}), {value})", expected),
        (f"franchise(scaled(mbbefd(c={c}), {value}), {value / 100})", expected),
        (f"beta({between(random, 0.2, 2)}, {between(random, 2, 30)}, {value})", expected),
        f"return_periods({[value / 10, value / 2, value]}, [2, 10, 50], {between(random, 1.2, 3)})",
    ]
    return cells[random.choice(4, p=[0.5, 0.15, 0.15, 0.2])]


def fair_cell(random):
    """A primary loss, and a secondary one that follows only sometimes."""
    (primary, frequency), (secondary, _) = cyber_cell(random), cyber_cell(random)
    chance = between(random, 0.05, 0.7)
    sometimes = f"mixture({chance}, scaled({secondary}, 5), {1 - chance:.4f}, constant(0))"
    return f"summed({primary}, {sometimes})", frequency


def draw_of_parts(seed):
    """A limit profile or a register of summed losses, now and then under Frank's copula."""
    random, job = np.random.default_rng([seed, 2]), draw(seed)
    size, cell = ("register", fair_cell) if job.user == "cyber" else ("profile", band_cell)
    most = 1 if job.size == "cell" else int(between(random, 3, 60 if size == "register" else 20))
    cells = {str(i): cell(random) for i in range(most)}
    dependence = "frank(tau=0.25)" if job.size == "copula" else None
    size = "copula" if dependence else size
    return job._replace(size=size, model=lambda: pertq.Portfolio(cells, dependence))


def draw_loaded(seed):
    """The price of a cell or of its cover under a distortion, or its allocation to 20 cells."""
    random = np.random.default_rng([seed, 3])
    user = str(random.choice(list(USERS)))
    cell, _, alpha, scale = USERS[user]
    load = str(random.choice(["wang(0.25)", "dual(2)", "hazard(0.8)", "tvar(0.6)"]))
    terms, kind = cover(random, scale, annual_only=user == "cyber"), random.integers(3)
    cells = {str(i): cell(random) for i in range(20 if kind == 2 else 1)}
    question, ask = [
        ("gross", lambda m: m.distorted_mean(load)),
        ("ceded", lambda m: m.ceded(terms).distorted_mean(load)),
        ("allocation", lambda m: m.allocation(load, assets=m.quantile(alpha))),
    ][kind]
    size = "allocation" if kind == 2 else "loaded"
    return Job(user, size, question, lambda: pertq.Portfolio(cells), ask)


def one_fft():
    """The yardstick's time: a tilted FFT of 2^14 points for lognormal(0, 2) x poisson(100)."""
    index, best = np.arange(1 << 14), np.inf
    for _ in range(30):
        start = time.process_time()
        tilt = np.exp(-20 / len(index) * index)
        masses = np.diff(ndtr(np.log((index + 0.5) * 0.73) / 2), prepend=0.0)
        np.searchsorted(
            np.cumsum(np.fft.irfft(np.exp(100 * (np.fft.rfft(masses * tilt) - 1))) / tilt), 0.999
        )
        best = min(best, time.process_time() - start)
    return best


class Hung(BaseException):
    pass


def run(job):
    """Processor seconds, and how it ended: answered, warned, refused or hung."""

    def give_up(*_):
        raise Hung

    signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, PATIENCE)
    start = time.process_time()
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            job.ask(job.model())
        ending = f"warned: {caught[0].message}" if caught else "answered"
    except pertq.PertqError as error:
        ending = f"refused: {error}"
    except Hung:
        ending = "hung"
    signal.setitimer(signal.ITIMER_REAL, 0)
    return time.process_time() - start, ending


def census(jobs, seed, sizes):
    """Each job's seed, the job, its time in FFTs, and its ending. Three seeds in five have two."""
    run(
        draw(0)._replace(
            model=lambda: pertq.Compound("pareto(2)", "poisson(3)"), ask=lambda m: m.quantile(0.9)
        )
    )
    fft = one_fft()
    for number in range(seed, seed + jobs):
        second = {0: partial(draw, further=True), 1: draw_of_parts, 2: draw_loaded}.get(number % 5)
        for job in [draw(number), *([second(number)] if second else [])]:
            if job.size in sizes:
                seconds, ending = run(job)
                yield number, job, seconds / fft, ending


def main(jobs=200, seed=0, sizes=""):
    rows, groups = (
        list(census(int(jobs), int(seed), sizes.split(",") if sizes else TARGETS)),
        defaultdict(list),
    )
    for row in rows:
        groups[row[1].size].append(row)
        if row[1].size in ("cell", "book", "copula"):
            groups[f"{row[1].size}, {row[1].user}"].append(row)
    print(f"{'in FFTs':20}{'jobs':>6}{'median':>9}{'90%':>9}{'most':>9}  not plainly answered")
    missed = False
    for name, group in sorted(groups.items()):
        median, ninety, most = times = np.quantile([row[2] for row in group], [0.5, 0.9, 1])
        troubled = sum(row[3] != "answered" for row in group)
        missed |= bool(troubled or np.any(times > TARGETS.get(name, np.inf)))
        print(f"{name:20}{len(group):6}{median:9.1f}{ninety:9.0f}{most:9.0f}  {troubled}")

    def overshoot(row):
        return row[3] == "answered", -row[2] / min(TARGETS[row[1].size][2], 4000)

    for number, job, ffts, ending in sorted(rows, key=overshoot)[:40]:
        print(f"{number:7} {job.user} {job.size}, {job.question}: {ffts:.0f}; {ending[:110]}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
