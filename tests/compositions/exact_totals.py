"""Seeded nested compositions whose totals are known exactly.

Even seeds have losses on whole numbers, odd ones Erlang mixtures of one scale. The exact side works
in those units, and the text and the answers in money.
"""

from contextlib import suppress
from functools import cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from compositions import exact_laws as laws
from compositions.exact_laws import Law, Losses, OutOfReach, layer
from random_models import has_all_families

NO_LIMIT = 1e30  # written as 1e15, whatever the unit
# What decides a total's tolerances. A composition takes the loosest of its parts.
VERIFIED, JOINT, COPULA, COVERED_COPULA = range(4)
SCALED_FROM = 100_000  # seeds below this have no scaled totals, and keep the models of their tests


class Node(NamedTuple):
    text: str
    law: Law
    losses: Losses = None  # where it still has single losses
    grade: int = VERIFIED
    spread: float = 0  # the widest range among its parts, which sizes the oracle's rounding
    parts: object = None  # for a portfolio, gives E[cell; total in dx] of each cell
    sampled: bool = False  # whether pertq averages the contributions over nearby levels


class Cover(NamedTuple):
    attachment: float = 0
    limit: float = np.inf
    annual_deductible: float = 0
    annual_limit: float = np.inf
    share: float = 1
    rates: list = None

    def inside(self, loss):
        return layer(loss, self.attachment, self.limit)

    def pays(self, year):
        return self.share * layer(year, self.annual_deductible, self.annual_limit)

    def is_annual(self):
        return self.annual_deductible > 0 or self.annual_limit < np.inf

    def is_per_loss(self):
        return self.attachment > 0 or self.limit < np.inf


def _power(u, exponent):
    return np.exp(exponent * special.log1p(u))


def width_of(node):
    return max(node.spread, node.law.top - node.law.bottom)


class Draw:
    def __init__(self, seed):
        self.rng, self.erlang = np.random.default_rng(seed), bool(seed % 2)
        self.tables = 40 <= seed % 50 < 44  # these seeds have tables among their cells
        self.scales = seed >= SCALED_FROM
        self.all_families = has_all_families(self.rng)
        self.unit = self.pick([1, 1000, 10_000, 250_000, 1e6, self.between(0.01, 1e6, 6)])

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, p):
        return self.rng.random() < p

    def between(self, low, high, digits=3):
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.{digits}g}")

    def whole(self, low, high):
        return max(round(self.between(low, max(low, high))), 1)

    def money(self, amount):
        return "1e15" if amount == NO_LIMIT else f"{amount * self.unit:.15g}"

    def spec(self, cover):
        terms = [
            f"{name}={self.money(value)}"
            for name, value in zip(cover._fields[:4], cover, strict=False)
            if 0 < value < np.inf and (name != "annual_limit" or cover.rates is None)
        ]
        terms += [f"share={cover.share}"] * (cover.share != 1)
        terms += [f"reinstatements={cover.rates}"] * (cover.rates is not None)
        return f"cover({', '.join(terms)})"

    def count(self, poisson, rare):
        """A spec, its generating function in u = 1 - z, and the rate if it is Poisson."""
        ranges = [(0.01, 1), (0.5, 30), (0.5, 30), (30, 1000), (1e3, 2e4)]
        mean = self.between(*((0.05, 3) if rare else self.pick(ranges)))
        n, p = int(mean) + 1, self.pick([0.01, 0.1, 0.5, self.between(0.005, 0.95)])
        r, zero = self.between(0.7, 200), self.pick([0, 0.1, 0.5, 0.9])
        weights = np.bincount(self.rng.integers(1, self.whole(2, 12), 20)) / 20
        table = np.round(np.append(zero, (1 - zero) * weights[1:]), 6)

        def modified(u):
            return zero + (1 - zero) * (np.exp(-mean * u) - np.exp(-mean)) / -np.expm1(-mean)

        def uniform(u):
            width = np.where(u == 0, 1e-100, mean * u)
            return np.exp(-mean * u) * -special.expm1(-width) / width

        choices = [(f"poisson({mean})", lambda u: np.exp(-mean * u))] * 5
        choices += [(f"negbin(r={r}, mean={mean})", lambda u: _power(mean / r * u, -r))] * 2
        choices += [
            (f"binomial({n}, {p})", lambda u: _power(-p * u, n)),
            (f"binomial(1, {p})", lambda u: 1 - p * u),
            (f"fixed({n})", lambda u: (1 - u) ** n),
            (f"counts({table.tolist()})", lambda u: np.polyval(table[::-1], 1 - u)),
            (f"zeromodified(poisson({mean}), {zero})", modified),
            (f"mixedpoisson(uniform({mean}, {2 * mean}))", uniform),
            (
                f"mixedpoisson(discrete([{mean}, {2 * mean}], [9, 1]))",
                lambda u: 0.9 * np.exp(-mean * u) + 0.1 * np.exp(-2 * mean * u),
            ),
        ]
        return *(choices[0] if poisson else self.pick(choices)), mean

    def severity(self, factor):
        spec, (values, chances) = self.plain_severity(factor)
        if self.all_families and self.chance(0.6):  # whole numbers add up, and so do gammas' shapes
            other, (more, odds) = self.plain_severity(1)
            if self.chance(0.5):
                other = f"mixture(0.25, {other}, 0.75, constant(0))"
                more, odds = np.append(more, 0), np.append(odds / 4, 0.75)
            values, places = np.unique(np.add.outer(values, more).ravel(), return_inverse=True)
            chances = np.bincount(places, np.outer(chances, odds).ravel())
            spec = f"summed({spec}, {other})"
        if self.all_families and not self.erlang and self.chance(0.2):
            deductible = self.pick(np.append(values[:-1], 0))
            spec = f"franchise({spec}, {self.money(deductible)})"
            values = values * (values > deductible)
        return spec, (values, chances)

    def plain_severity(self, factor):
        size = self.pick([1, 1, 2, 3] if self.erlang else [1, 2, 3, 3, 5, 12, 40])
        top = self.whole(1, 20) if self.erlang else self.whole(size + 1, 300)
        values = np.unique(self.rng.integers(1, top + 1, size)) * float(factor)
        weights = np.array([self.whole(1, 100) for _ in values])
        chances = weights / weights.sum()
        if self.erlang:
            gammas = [f"gamma({shape:g}, {self.money(1)})" for shape in values]
            mixed = ", ".join(f"{p}, {gamma}" for p, gamma in zip(chances, gammas, strict=True))
            return f"mixture({mixed})" if gammas[1:] else gammas[0], (values, chances)
        amounts = ", ".join(map(self.money, values))
        spec = f"discrete([{amounts}], {weights.tolist()})"
        return spec if len(values) > 1 else f"constant({amounts})", (values, chances)

    def cell(self, poisson=False):
        # Rare large losses beside many small ones strain a lattice that has to serve both.
        rare = self.chance(0.2)
        factor = self.pick([10, 25] if self.erlang else [10, 50, 100]) if rare else 1
        (sev, kind), (freq, pgf, rate) = self.severity(factor), self.count(poisson, rare)
        losses = Losses([kind], lambda u: pgf(u[0]), self.erlang)
        return Node(f"Compound({sev!r}, {freq!r})", losses.total(), losses), rate

    def table(self):
        """An event table of gammas, or a table of every possible year of a binomial cell."""
        if self.erlang:
            shapes = np.unique(self.rng.integers(1, 20, 3)).astype(float)
            rates = np.array([self.between(0.01, 10) for _ in shapes])
            lists = (
                rates.tolist(),
                (shapes * self.unit).tolist(),
                (shapes**0.5 * self.unit).tolist(),
            )
            kind, rate = (shapes, rates / rates.sum()), rates.sum()
            losses = Losses([kind], lambda u: np.exp(-rate * u[0]), True)
            return Node(f"Compound.from_events{lists}", losses.total(), losses)
        # Three trials with four equally likely outcomes each, two of which are no loss.
        values = np.sort(self.rng.choice(np.arange(1.0, 60), 2, replace=False))
        rows = [
            (year, float(self.money(value)))
            for year, trials in enumerate(product([0, 0, *values], repeat=3), 1)
            for value in trials
            if value
        ]
        year, loss = map(list, zip(*rows, strict=True))
        losses = Losses([(values, np.full(2, 0.5))], lambda u: (1 - u[0] / 2) ** 3, False)
        return Node(f"Years({year}, {loss}, 64)", losses.total(), losses)

    def share(self):
        return self.pick([1, 1, 1, 1, 0.5, 0.5, 0.25, 0.75])

    def per_loss(self, losses):
        top = max(values.max() for values, _ in losses.kinds) * (1 + self.erlang)
        attachment = self.whole(top / 10 + 0.1, top) * self.chance(0.75)
        limit = self.whole(top / 10 + 0.1, 1.2 * top)
        if attachment and self.chance(0.25):
            limit = self.pick([np.inf, np.inf, NO_LIMIT])
        return Cover(attachment, limit, share=self.share())

    def amount(self, law):
        """From far below every year's total to far above."""
        usual = law.quantile(self.pick([0.02, 0.2, 0.5, 0.7, 0.9, 0.99, 0.9999])) or law.top / 9
        factor = self.pick([1, 1, 1, 1, self.between(0.01, 1), self.between(0.01, 1), 1.3, 10])
        return max(round(usual * factor), 1)

    def annual(self, cover, law):
        """The cover with annual terms that suit `law`, its layer's total."""
        low, high = sorted([self.amount(law), self.amount(law)])
        if cover.limit < NO_LIMIT and self.chance(0.35):
            return self.reinstated(cover._replace(annual_deductible=low * self.chance(0.3)))
        deductible, most = self.pick(
            [(low, np.inf), (low, NO_LIMIT), (0, low), (0, high)] + [(low, high - low or low)] * 3
        )
        return cover._replace(annual_deductible=deductible, annual_limit=most)

    def reinstated(self, cover):
        rates = [self.pick([0, 0.5, 1, 1]) for _ in range(self.pick([0, 1, 1, 2, 3, 8]))]
        return cover._replace(annual_limit=(len(rates) + 1) * cover.limit, rates=rates)

    def apply(self, node, side, covers, law, losses=None):
        specs = [self.spec(cover) for cover in covers]
        grade = COVERED_COPULA if node.grade >= COPULA else node.grade
        if side == "net" and any(c.is_annual() and c.is_per_loss() for c in covers):
            grade = JOINT
        text = f"{node.text}.{side}({specs if specs[1:] else specs[0]!r})"
        return Node(text, law, losses, grade, width_of(node))

    def on_years(self, node):
        covers, side = [self.annual(Cover(share=self.share()), node.law)], self.side()
        if side == "ceded":
            return self.apply(node, side, covers, node.law.bent(covers[0].pays))
        while covers[-1].annual_limit < NO_LIMIT and self.chance(0.3):
            start = covers[-1].annual_deductible + covers[-1].annual_limit + self.pick([0, 0, 3])
            covers.append(Cover(0, np.inf, start, self.amount(node.law), self.share()))
        law = node.law.bent(lambda z: z - sum(cover.pays(z) for cover in covers))
        return self.apply(node, side, covers, law)

    def side(self):
        return self.pick(["net", "net", "ceded"])

    def tower(self, losses):
        covers = [self.per_loss(losses)]
        while covers[-1].limit < NO_LIMIT and self.chance(0.3):
            start = covers[-1].attachment + covers[-1].limit + self.pick([0, 0, 1])
            covers.append(self.per_loss(losses)._replace(attachment=start))
        return covers

    def on_losses(self, node):
        side, losses = self.side(), node.losses
        if self.erlang:  # only an excess is an Erlang mixture again
            start = self.per_loss(losses).attachment or 1
            covers = [Cover(start) if side == "ceded" else Cover(0, start)]
            losses = losses.excess(start)
        elif side == "ceded":
            covers = [self.per_loss(losses)]
            losses = losses.bent(lambda v: covers[0].pays(covers[0].inside(v)))
        else:
            covers = self.tower(losses)
            losses = losses.bent(lambda v: v - sum(c.pays(c.inside(v)) for c in covers))
        return self.apply(node, side, covers, losses.total(), losses)

    def layered(self, node):
        """A per-loss layer with annual terms, and its total before those."""
        cover = self.per_loss(node.losses)
        if self.erlang:
            cover = Cover(cover.attachment or 1, self.pick([np.inf, NO_LIMIT]), share=cover.share)
            total = node.losses.excess(cover.attachment).total()
        else:
            total = node.losses.bent(cover.inside).total()
        return self.annual(cover, total), total

    def on_both(self, node):
        if self.chance(0.25):
            cover, total = self.layered(node)
            return self.apply(node, "ceded", [cover], total.bent(cover.pays))
        if self.erlang:
            return self.erlang_net(node)
        covers = self.tower(node.losses)
        i = self.rng.integers(len(covers))
        cover = covers[i] = self.annual(covers[i], node.losses.bent(covers[i].inside).total())
        others = covers[:i] + covers[i + 1 :]
        law = node.losses.joint_net(
            lambda v: v - cover.inside(v) - sum(c.pays(c.inside(v)) for c in others),
            cover.inside,
            lambda year: year - cover.pays(year),
        )
        return self.apply(node, "net", covers, law)

    def erlang_net(self, node):
        """The nets with both kinds of terms that reduce to something simpler."""
        gross, cover, side = node.law, self.per_loss(node.losses), self.side()
        cover = cover._replace(limit=min(cover.limit, 40))
        least, most = node.losses.layer_range(cover.attachment, cover.limit)
        if least >= 2 and self.chance(0.7):  # used up every year
            fixed = self.reinstated(cover)
            if fixed.annual_limit > least or self.chance(0.6):
                deductible = self.whole(1, least // 2) * self.chance(0.4)
                width = self.whole(1, least - deductible)
                fixed = cover._replace(annual_deductible=deductible, annual_limit=width)
            paid = fixed.pays(least)
            law = gross.bent(lambda z: np.maximum(z - paid, 0) if side == "net" else 0 * z + paid)
            return self.apply(node, side, [fixed], law)
        if self.chance(0.15):  # never reached
            cover = cover._replace(annual_deductible=most, annual_limit=self.amount(gross))
            return self.apply(node, side, [cover], gross if side == "net" else Law.of(0, 1))
        limit = cover.attachment + cover.limit
        deductible = int(self.rng.integers(limit))
        if self.chance(0.5):  # a loss that reaches the limit uses the year's up too
            cover = Cover(0, limit, deductible, self.whole(1, limit - deductible), cover.share)
            law = gross.bent(cover.pays if side == "ceded" else lambda z: z - cover.pays(z))
            return self.apply(node, side, [cover], law)
        cover = Cover(0, limit, deductible + 1, self.pick([np.inf, np.inf, NO_LIMIT]))
        law = laws.deductible_and_excess(gross, node.losses.excess(limit).total(), deductible + 1)
        return self.apply(node, "net", [cover], law)

    def contagion(self):
        cells, rates = zip(*(self.cell(True) for _ in range(self.pick([2, 2, 3]))), strict=True)
        cells = [self.on_losses(cell) if self.chance(0.25) else cell for cell in cells]
        kinds, variance = [cell.losses.kinds[0] for cell in cells], self.between(0.005, 1.5, 2)
        losses, parts = laws.contagious(kinds, rates, variance, self.erlang)
        return _joined(cells, f"contagion({variance})", losses.total(), parts, losses)

    def portfolio(self, depth):
        kind = self.rng.random()
        if kind < 0.2:
            return self.contagion()
        paired = kind > 0.92 and not self.erlang
        cells = [self.node(depth - 1) for _ in range(2 if paired else self.pick([2, 2, 2, 3]))]
        own = [cell.law for cell in cells]
        if paired:
            name = self.pick(["gaussian", "clayton", "gumbel"] + ["frank"] * 3 * self.all_families)
            values = {"gaussian": [-0.4, 0.3, 0.8], "frank": [-6, 0.5, 8]}
            value = self.pick(values.get(name, [1.2, 2, 4]))
            node = _joined(cells, f"{name}({value})", *laws.coupled(own, name, value))
            return node._replace(grade=max(node.grade, COPULA), sampled=True)
        if kind > 0.8 and not self.erlang:
            node = _joined(cells, "gaussian(1)", *laws.comonotone(own))
            return node._replace(grade=max(node.grade, COPULA))
        single = [cell.losses for cell in cells]
        losses = reduce(Losses.__add__, single) if all(single) else None
        return _joined(cells, None, *laws.independent(own), losses)

    def node(self, depth, top=False):
        """Only the step that is out of reach is drawn anew, which keeps large parts common."""
        while True:
            try:
                if depth == 0 or (not top and self.chance(0.2)):
                    return self.table() if self.tables and self.chance(0.6) else self.cell()[0]
                if self.chance(0.45):
                    return self.portfolio(depth)
                inner = self.node(depth - 1)
                for _ in range(3):
                    with suppress(OutOfReach):
                        return self.derived(inner)
            except OutOfReach:
                pass

    def scaled(self, node):
        """By a number, or by a factor that is drawn once a year. Powers of 2 keep floats exact."""
        factor = self.pick([0.25, 0.5, 2, 4])
        if node.grade < COPULA and self.chance(0.6):
            chance = self.pick([0.5, 0.1, 0.001])
            law = laws.mixture([node.law, node.law.scaled(factor)], [1 - chance, chance])
            text = f"{node.text}.scaled('discrete([1, {factor}], [{1 - chance}, {chance}])')"
            return Node(text, law, None, node.grade, width_of(node) * max(factor, 1))

        def parts():
            return [part.scaled(factor).times(lambda z: factor + 0 * z) for part in node.parts()]

        return node._replace(
            text=f"{node.text}.scaled({factor})",
            law=node.law.scaled(factor),
            losses=None
            if self.erlang or not node.losses
            else node.losses.bent(lambda v: factor * v),
            spread=node.spread * factor,
            parts=node.parts and cache(parts),
        )

    def derived(self, node):
        if self.scales and self.chance(0.3):
            return self.scaled(node)
        if node.losses is None:
            return self.on_years(node)
        if self.chance(0.12):
            return Node(f"{node.text}.largest()", node.losses.largest())
        if "Years" in node.text and "Portfolio" in node.text:  # both kinds would be simulated
            return self.pick([self.on_years, self.on_losses])(node)
        return self.pick([self.on_years, self.on_losses, self.on_both, self.on_both])(node)


def _joined(cells, dependence, law, parts, losses=None):
    named = ", ".join(f"'{name}': {cell.text}" for name, cell in zip("abc", cells, strict=False))
    text = f"Portfolio({{{named}}}" + (f", {dependence!r})" if dependence else ")")
    grade = max(cell.grade for cell in cells)
    return Node(text, law, losses, grade, max(map(width_of, cells)), cache(parts), grade >= COPULA)
