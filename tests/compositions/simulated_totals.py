"""Random totals, nested as far as the manual allows: each one's text, and how to simulate it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from compositions.exact_totals import SCALED_FROM
from compositions.simulated_cells import between, count, pick, severity
from random_models import has_all_families

CHANCES = np.geomspace(1, 1e-60, 241)  # of a year, down to far beyond any simulation
NEVER = 1e15  # what people type for no limit


class Node(NamedTuple):
    text: str
    simulate: Callable  # (random, years, factor on the counts) -> each amount's year, the amounts
    rate: float  # losses a year, which is what a simulated year costs
    # These three are rough. They bound what a simulation may have missed.
    gross: float  # the mean before any cover
    spread: float  # the standard deviation of ordinary years
    large: np.ndarray  # the single loss that comes with each of CHANCES
    lumpy: bool  # whether a severity has atoms
    single_losses: bool = True  # whether the amounts are single losses, or whole years
    error: float = 0  # what pertq allows itself under a copula, at 95%
    sampled: bool = False  # whether it rests on a tower that pertq simulates
    simulate_cells: Callable | None = None  # of a portfolio: `simulate`, for each cell
    independent: bool = False  # whether it is a portfolio of independent cells
    cells: tuple = ()


class Terms(NamedTuple):
    attachment: float = 0
    limit: float = np.inf
    deductible: float = 0
    most: float = np.inf
    share: float = 1
    rates: list | None = None

    @property
    def annual(self):
        return self.deductible > 0 or self.most < np.inf

    @property
    def spec(self):
        start = f"cover({self.attachment}, {self.limit}, {self.deductible}"
        if self.rates is None:
            return f"{start}, {self.most}, {self.share})"
        return f"{start}, share={self.share}, reinstatements={self.rates})"

    def layer(self, losses):
        return np.clip(losses - self.attachment, 0, self.limit)

    def paid(self, layer_totals):
        return self.share * np.clip(layer_totals - self.deductible, 0, self.most)


def totals(year, amount, years):
    return np.bincount(year, amount, years).astype(float)  # of no losses, it would be integers


def cell(random, contagious):
    losses, number = severity(random), count(random, contagious)

    def simulate(g, years, factor=1):
        year = np.repeat(np.arange(years), number.draw(g, years, factor))
        return year, losses.draw(g, len(year))

    some, deviation = losses.draw(random, 2000), number.draw(random, 2000, 1).std()
    return Node(
        f"Compound({losses.spec!r}, {number.spec!r})",
        simulate,
        rate=number.mean,
        gross=number.mean * some.mean(),
        spread=np.hypot(number.mean**0.5 * some.std(), deviation * some.mean()),
        large=losses.large(np.minimum(CHANCES / number.mean, 0.5)),
        lumpy=losses.lumpy,
    )


def uncertain_events(random):
    """Betas and gammas, with a few events that are certain."""
    n, rate = int(between(random, 1, 60)), between(random, 0.05, 100)
    means = np.round(between(random, 1e3, 1e6) * random.lognormal(0, 1, n))
    rates = np.round(rate * random.dirichlet(np.ones(n)) + 1e-4, 4)
    sd = np.round(means * random.uniform(0.1, 2, n)) * (random.random(n) < 0.9)
    most = np.round(means * random.uniform(6, 100, n)) if random.random() < 0.7 else None

    def simulate(g, years, factor=1):
        year = np.repeat(np.arange(years), g.poisson(rates.sum() * factor, years))
        i = g.choice(n, len(year), p=rates / rates.sum())
        m, s = means[i], np.maximum(sd[i], 1)
        if most is None:
            drawn = g.gamma((m / s) ** 2, s * s / m)
        else:
            k = m * (most[i] - m) / s**2 - 1
            drawn = most[i] * g.beta(k * m / most[i], k * (1 - m / most[i]))
        return year, np.where(sd[i] > 0, drawn, m)

    lists = [rates.tolist(), means.tolist(), sd.tolist(), None if most is None else most.tolist()]
    tail = means.max() + (sd + sd * sd / means).max() * np.log((2 + rates.sum()) / CHANCES)
    return Node(
        f"Compound.from_events({', '.join(map(str, lists))})",
        simulate,
        rate=rates.sum(),
        gross=rates @ means,
        spread=(rates @ (means**2 + sd**2)) ** 0.5,
        large=tail if most is None else np.full_like(CHANCES, most.max()),
        lumpy=bool((sd == 0).any()),
    )


def year_table(random):
    """Enough years for every level that is asked; most have no loss or one."""
    count, n = pick(random, [1000, 2000]), int(between(random, 300, 1500))
    year = np.sort(random.integers(count, size=n))
    loss = np.ceil(between(random, 10, 1e3) * random.lognormal(0, 1, n)) * 1000
    ends = np.searchsorted(year, np.arange(count + 1))

    def simulate(g, years, factor=1):
        drawn = g.integers(count, size=years)
        own = np.repeat(np.arange(years), np.diff(ends)[drawn])
        return own, loss[ends[drawn][own] + np.arange(len(own)) - np.searchsorted(own, own)]

    sums = totals(year, loss, count)
    return Node(
        f"Years({(year + 1).tolist()}, {loss.tolist()}, {count})",
        simulate,
        rate=n / count,
        gross=sums.mean(),
        spread=sums.std(),
        large=np.full_like(CHANCES, sums.max()),
        lumpy=True,
    )


def programme(random, inner):
    """Covers in turn, or a ceded tower, where annual terms take the losses in their order."""
    loss, year = usual_sizes(random, inner)
    low, width = np.ceil([between(random, 0.2 * loss, 2 * loss), between(random, loss, 5 * loss)])
    first = with_annual_terms(random, Terms(float(low), float(width)), loss, year)
    second = with_annual_terms(random, Terms(float(low + width), 2 * float(width)), loss, year)
    kind = pick(random, ["in turn", "ceded tower", "largest"])
    if kind == "ceded tower":
        node = under(inner, "ceded", [first, second], [first.spec, second.spec])
        return node._replace(sampled=True)

    def simulate(g, years, factor=1):
        year, amount = inner.simulate(g, years, factor)
        if "Portfolio" in inner.text:  # the cells' losses come in random order
            mixed = g.permutation(len(year))
            year, amount = year[mixed], amount[mixed]
        order = np.argsort(year, kind="stable")
        year, amount = year[order], amount[order]
        layer = first.layer(amount)
        after = np.cumsum(layer)
        after -= (after - layer)[np.searchsorted(year, year)]
        return year, np.maximum(amount - first.paid(after) + first.paid(after - layer), 0)

    net = inner._replace(text=f"{inner.text}.net({first.spec!r})", simulate=simulate, sampled=True)
    if kind == "largest":
        return largest(net)
    second = second._replace(attachment=float(low))
    return under(net, "net", [second], second.spec)._replace(single_losses=False)


def usual_sizes(random, node):
    """Of a loss and of a year."""
    years = int(np.clip(2e4 / node.rate, 5, 2000))
    amounts = node.simulate(random, years)[1]
    return np.append(amounts[amounts > 0], 1).mean(), max(amounts.sum() / years, 1)


def with_reinstatements(random, terms):
    rates = pick(random, [[], [0], [1], [1, 1], [1, 0.5], [0, 1, 1.25], [1] * 10])
    return terms._replace(most=(len(rates) + 1) * terms.limit, rates=rates)


def with_annual_terms(random, terms, loss, year):
    """From those that are used up every year to those that are never reached."""
    if terms.limit < NEVER and random.random() < 0.3:
        deductible = pick(random, [0, 0, terms.limit / 2])
        return with_reinstatements(random, terms._replace(deductible=deductible))
    low, high = pick(random, [(0.01, 2)] * 4 + [(0.001, 0.05), (1, 100)])
    deductible, most = (between(random, low * year, high * max(year, loss), 1) for _ in range(2))
    usual = [(deductible, np.inf), (0, most), (deductible, most)]
    deductible, most = pick(random, 8 * usual + [(deductible, NEVER), (0, NEVER), (NEVER, most)])
    return terms._replace(deductible=deductible, most=most)


def per_loss_terms(random, loss):
    attachment, limit = (
        between(random, 0.2 * loss, 8 * loss, 1),
        between(random, loss, 20 * loss, 1),
    )
    unusual = [(0, limit), (attachment, np.inf), (attachment, NEVER), (100 * attachment, limit)]
    layer = pick(random, [(attachment, limit)] * 20 + 2 * unusual + [(NEVER, limit), (0, np.inf)])
    return Terms(*layer, share=pick(random, [1, 1, 0.6]))


def under(inner, side, covers, argument):
    """What is ceded to, or kept after, covers that all apply to the same losses."""
    annual = any(terms.annual for terms in covers)

    def simulate(g, years, factor=1):
        year, amount = inner.simulate(g, years, factor)
        layers = [terms.layer(amount) for terms in covers]
        if annual:
            amount, *layers = (totals(year, part, years) for part in (amount, *layers))
            year = np.arange(years)
        ceded = sum(terms.paid(layer) for terms, layer in zip(covers, layers, strict=True))
        return year, ceded if side == "ceded" else np.maximum(amount - ceded, 0)

    large, spread = inner.large, inner.spread
    if side == "ceded":
        large = np.minimum(large, sum(min(terms.limit, terms.most) for terms in covers))
        spread = min(spread, sum(terms.most for terms in covers))
    return inner._replace(
        text=f"{inner.text}.{side}({argument!r})",
        simulate=simulate,
        spread=spread,
        large=large,
        single_losses=inner.single_losses and not annual,
        error=0.01 if inner.error else 0,
        simulate_cells=None,
        independent=False,
        cells=(),
    )


def has_tables(node):
    """Years beside other cells: pertq simulates their net under both kinds of terms."""
    return "Years" in node.text and "Portfolio" in node.text


def covered(random, inner, contagious, is_cell):
    loss, year = usual_sizes(random, inner)
    per_loss = contagious or (inner.single_losses and random.random() < 0.75)
    plain = per_loss and has_tables(inner) and (is_cell or inner.rate > 100)
    terms = per_loss_terms(random, loss) if per_loss else Terms(share=pick(random, [1, 1, 0.6]))
    if not (contagious or plain) and (not per_loss or random.random() < 0.7):
        terms = with_annual_terms(random, terms, loss, year)
    node = under(inner, "net" if random.random() < 0.7 else "ceded", [terms], terms.spec)
    return node._replace(sampled=True) if terms.annual and per_loss and has_tables(inner) else node


def tower(random, inner, contagious, is_cell):
    """Layers that do not overlap: of each loss or, failing that, of the year."""
    loss, year = usual_sizes(random, inner)
    per_loss = contagious or (inner.single_losses and random.random() < 0.85)
    size = loss if per_loss else max(loss, year)
    covers, start = [], between(random, 0.2 * size, 3 * size, 1)
    for _ in range(random.integers(2, 4)):
        # Whole numbers, so that rounding cannot make neighbours overlap.
        start, width = float(np.ceil(start)), float(np.ceil(between(random, size / 2, 8 * size, 1)))
        terms = Terms(start, width) if per_loss else Terms(deductible=start, most=width)
        covers.append(terms._replace(share=pick(random, [1, 1, 0.6])))
        start += width * pick(random, [1, 1, 1, 2])
    annual = 0 if contagious or not per_loss else pick(random, [0, 1, 1, 2, len(covers)])
    # pertq simulates several such layers. That makes no cell, and too few years of many losses.
    if is_cell or inner.rate > 100:
        annual = min(annual, 1)
    if has_tables(inner):
        annual = 0
    for i in random.permutation(len(covers))[:annual]:
        covers[i] = with_annual_terms(random, covers[i], loss, year)
    specs = [terms.spec for terms in covers]
    node = under(inner, "net", covers, pick(random, [specs, " + ".join(specs)]))
    return node._replace(sampled=inner.sampled or annual > 1)


def largest(inner):
    def simulate(g, years, factor=1):
        top = np.zeros(years)
        np.maximum.at(top, *inner.simulate(g, years, factor))
        return np.arange(years), top

    return inner._replace(
        text=f"{inner.text}.largest()",
        simulate=simulate,
        spread=min(inner.spread, inner.large[4]),
        single_losses=False,
        simulate_cells=None,
        independent=False,
        cells=(),
    )


def scaled(random, inner, contagious):
    """By a number, or by a factor that is drawn once a year."""
    number, sigma = between(random, 0.05, 30), between(random, 0.02, 0.5)
    choices = [
        (f"lognormal(0, {sigma})", lambda g, n: g.lognormal(0, sigma, n)),
        (f"gamma(mean=1, cv={sigma})", lambda g, n: g.gamma(sigma**-2, sigma**2, n)),
        ("uniform(0.8, 1.3)", lambda g, n: g.uniform(0.8, 1.3, n)),
        (
            "discrete([1, 1.1, 2], [6, 3, 1])",
            lambda g, n: g.choice([1, 1.1, 2], n, p=[0.6, 0.3, 0.1]),
        ),
    ]
    if contagious or inner.error or inner.sampled or random.random() < 0.4:

        def times(own, g, years, factor=1):
            year, amount = own(g, years, factor)
            return year, number * amount

        def cells(g, years, factor=1):
            return [(year, number * own) for year, own in inner.simulate_cells(g, years, factor)]

        def resized(node):
            sizes = {name: number * getattr(node, name) for name in ("gross", "spread", "large")}
            return node._replace(**sizes)

        return resized(inner)._replace(
            text=f"{inner.text}.scaled({number})",
            simulate=partial(times, inner.simulate),
            simulate_cells=inner.simulate_cells and cells,
            independent=False,
            cells=tuple(map(resized, inner.cells)),
        )
    spec, factors = pick(random, choices)

    def simulate(g, years, factor=1):
        return np.arange(years), totals(*inner.simulate(g, years, factor), years) * factors(
            g, years
        )

    return inner._replace(
        text=f"{inner.text}.scaled({spec!r})",
        simulate=simulate,
        gross=1.2 * inner.gross,
        spread=2 * inner.spread + inner.gross,
        large=4 * inner.large,
        single_losses=False,
        simulate_cells=None,
        independent=False,
        cells=(),
    )


def copula(random):
    """Its spec, and a way to draw scores that rank the cells' years as it does."""
    corr, df = pick(random, [0.2, 0.5, 0.5, 0.8]), pick(random, [2, 4, 10])
    theta = between(random, 1.2, 4)

    def normal(g, shape, corr=corr):
        return corr**0.5 * g.normal(size=shape[1]) + (1 - corr) ** 0.5 * g.normal(size=shape)

    def student(g, shape):
        return normal(g, shape) / np.sqrt(g.chisquare(df, shape[1]))

    # Marshall and Olkin: one frailty a year, over an exponential for each cell.
    def clayton(g, shape):
        return g.gamma(1 / theta, size=shape[1]) / g.exponential(size=shape)

    def gumbel(g, shape):
        # The frailty is positive stable, by Kanter's formula.
        a, angle = 1 / theta, g.uniform(0, np.pi, shape[1])
        stable = np.sin(a * angle) / np.sin(angle) ** theta
        stable *= (np.sin((1 - a) * angle) / g.exponential(size=shape[1])) ** (theta - 1)
        return stable / g.exponential(size=shape)

    def frank(g, shape):
        return g.logseries(-np.expm1(-2 * theta), shape[1]) / g.exponential(size=shape)

    if has_all_families(random) and random.random() < 0.6:
        by_tau = [
            (f"t(tau={2 / np.pi * np.arcsin(corr)}, df={df})", student),
            (f"gumbel(tau={1 - 1 / theta})", gumbel),
        ]
        return pick(random, [*by_tau, *[(f"frank({2 * theta})", frank)] * 3])
    choices = [
        (f"gaussian({corr})", normal),
        (f"t({corr}, df={df})", student),
        (f"gumbel({theta})", gumbel),
        (f"clayton({theta})", clayton),
        ("gaussian(1)", lambda g, shape: normal(g, shape, 1)),
    ]
    return choices[random.choice(5, p=[0.3, 0.2, 0.2, 0.15, 0.15])]


def portfolio(random, depth, contagious):
    kind = (
        "independent" if contagious else pick(random, ["copula", "contagion"] + ["independent"] * 4)
    )
    cells = [
        draw(random, depth - 1, contagious or kind == "contagion", is_cell=True)
        for _ in range(random.integers(2, 4))
    ]
    spec, scores = copula(random) if kind == "copula" else (None, None)
    contagion = between(random, 0.02, 1) if kind == "contagion" else 0
    if contagion:
        spec = f"contagion({contagion})"

    def simulate_cells(g, years, factor=1):
        if contagion:
            factor = g.gamma(1 / contagion, contagion, years)
        parts = [c.simulate(g, years, factor) for c in cells]
        if scores is None:
            return parts
        ranked = scores(g, (len(cells), years)).argsort()
        return [
            (year, np.sort(totals(*part, years))) for year, part in zip(ranked, parts, strict=True)
        ]

    text = ", ".join(f"'c{i}': {c.text}" for i, c in enumerate(cells))
    gross = sum(c.gross for c in cells)
    return Node(
        f"Portfolio({{{text}}}" + (f", {spec!r})" if spec else ")"),
        lambda *given: joined(simulate_cells(*given)),
        rate=sum(c.rate for c in cells),
        gross=gross,
        spread=sum(c.spread for c in cells) + contagion**0.5 * gross,
        large=sum(c.large for c in cells),
        lumpy=any(c.lumpy for c in cells),
        single_losses=scores is None and all(c.single_losses for c in cells),
        error=max(0.002 if scores else 0, *(c.error for c in cells)),
        simulate_cells=simulate_cells,
        independent=spec is None,
        cells=tuple(cells),
    )


def joined(parts):
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def draw(random, depth, contagious=False, is_cell=False):
    """A total under contagion must keep its single losses, and have counts that can grow."""
    kind = random.random()
    # One seed in five has tables and programmes.
    table = random.random() if random.bit_generator.seed_seq.entropy % 50 >= 40 else 1
    if depth == 0 or kind < 0.13:
        if table < 0.3 and not contagious:
            return year_table(random)
        return uncertain_events(random) if table < 0.6 else cell(random, contagious)
    if kind > 0.65:
        return portfolio(random, depth, contagious)
    inner = draw(random, depth - 1, contagious, is_cell)
    if random.bit_generator.seed_seq.entropy >= SCALED_FROM and random.random() < 0.25:
        return scaled(random, inner, contagious)
    few = inner.single_losses and inner.rate < 100
    if table < 0.4 and few and not (is_cell or has_tables(inner)):
        return programme(random, inner)
    if kind < 0.2 and inner.single_losses and not contagious:
        return largest(inner)
    if kind < 0.3:
        return tower(random, inner, contagious, is_cell)
    return covered(random, inner, contagious, is_cell)
