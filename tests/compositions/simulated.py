"""Questions about random totals, judged by a plain simulation that uses no part of pertq.

A simulation sees only gross faults, of a percent or more. Its strength is that it needs no theory,
so any composition can be tried. A finding is five standard errors off, or breaks an identity.
"""

from functools import partial

import numpy as np

from compositions.distortions import distortion, slope
from compositions.simulated_cells import pick
from compositions.simulated_totals import (
    CHANCES,
    Terms,
    draw,
    joined,
    per_loss_terms,
    totals,
    usual_sizes,
    with_annual_terms,
    with_reinstatements,
)

MISSED = 15  # years of a kind that are due, when a simulation may yet hold none: exp(-15)
ENOUGH = 200  # years, for their mean to be nearly normal
EXTRA = 4  # questions a case, beyond those that every case has


def within(value, low, high):
    return "" if low <= value <= high else f"gave {value:.9g} for {low:.9g} to {high:.9g}"


def near(value, right, allowed):
    close = value == right or abs(value - right) <= allowed
    return "" if close else f"gave {value:.9g} for {right:.9g}"


def noise(values):
    return 5 * values.std() / len(values) ** 0.5


def swing(node):
    """How far from an ordinary year those of each of CHANCES may be."""
    return 2 * node.large + node.spread * (1 - np.log(CHANCES))


def decay(node, power):
    """The exponent with which ever rarer years add to a moment. At 0 or less it may be infinite."""
    return 1 - power * np.log(node.large[-1] / node.large[-41]) / np.log(1e10)


def over_years(values, chosen):
    """The integral of values at CHANCES over the chosen ones, erring upwards."""
    return np.sum((values * CHANCES)[chosen]) * np.log(CHANCES[0] / CHANCES[1]) * 1.5


class Judge:
    """The simulated years of one total. Each question asks a model, and says what is wrong."""

    def __init__(self, node, random):
        self.node = node
        fewest = min(1000, 1e7 / node.rate)
        self.years = years = int(np.clip(4e6 / node.rate, fewest, 200_000))
        parts = node.simulate_cells(random, years) if node.cells else [node.simulate(random, years)]
        self.parts, self.amounts = [totals(*part, years) for part in parts], parts
        self.z = sum(self.parts)
        # Rounding in the sums must not split an atom.
        self.grain = 10.0 ** np.ceil(np.log10(1e-13 * (node.gross + node.large[8])))
        self.rounded = np.round(self.z / self.grain) * self.grain
        self.dust = 1e-9 * max(self.z.max(), node.gross)
        # 2.5 times a 95% interval is five standard errors.
        self.slack = max(5e-3, 2.5 * node.error)
        self.tail_slack = 0.025 if node.error else 5e-3

    def reaches(self, x):
        """Where pertq simulates a tower, it refuses an amount with too few years on one side."""
        return not self.node.sampled or bool(1e-3 < np.mean(self.z > x) < 1 - 1e-3)

    def chance_noise(self, p):
        return 5 * np.sqrt(max(p * (1 - p), 0) / self.years) + 8 / self.years

    def missed_above(self, power=1, node=None):
        """What years too rare to be simulated may add to a moment."""
        node = node or self.node
        if decay(node, power) < 0.01:
            return np.inf
        return over_years(swing(node) ** power, MISSED / self.years >= CHANCES)

    def missed_below(self, mean, power=1, node=None):
        """The same for rare good years, which cannot be below 0."""
        rare = swing(node or self.node)[np.argmax(1 / self.years >= CHANCES)]
        return MISSED / self.years * min(mean, rare) ** power

    def excess_range(self, x):
        """Of E max(Z - x, 0). Under a heavy tail, capped years give the closer lower end."""
        excess = np.maximum(self.z - x, 0)
        capped = np.minimum(excess, np.sort(excess)[-20])
        low = max(part.mean() - noise(part) for part in (excess, capped))
        high = excess.mean() + noise(excess) + self.missed_above()
        return low - self.missed_below(excess.mean()) - self.dust, high + self.dust

    def variance_range(self):
        # A cap can only lower the variance.
        capped = np.minimum(self.z, np.sort(self.z)[-20])
        squares = [(part - part.mean()) ** 2 for part in (self.z, capped)]
        low = max(part.mean() - noise(part) for part in squares)
        high = squares[0].mean() + noise(squares[0]) + self.missed_above(2)
        slack = self.tail_slack + 25 / self.years  # the mean is estimated too
        return max(low * (1 - slack) - self.dust**2, 0), high * (1 + slack) + self.dust**2

    def quantile(self, alpha, model):
        q, z, allowed = model.quantile(alpha), self.z, self.chance_noise(alpha)
        too_high = np.mean(z < q * (1 - self.slack) - self.dust) > alpha + allowed
        too_low = np.mean(z <= q * (1 + self.slack) + self.dust) < alpha - allowed
        if too_high or too_low or not np.isfinite(q):
            return f"gave {q:.9g} for about {np.quantile(z, alpha):.9g}"
        return ""

    def sf(self, x, model):
        p = model.sf(x)
        return near(p, np.mean(self.z > x), self.chance_noise(p) + 0.02 * p)

    def sf_on_atom(self, x, inclusive, model):
        p = model.sf(x, inclusive=inclusive)
        beyond = self.z >= x - self.grain if inclusive else self.z > x + self.grain
        # The smallest losses vanish in the grain, and look like the atom.
        close = (abs(self.z - x) <= 10 * self.grain) & (abs(self.z - x) > self.grain)
        return near(p, beyond.mean(), self.chance_noise(p) + 0.02 * p + 2 * close.mean())

    def cdf(self, x, model):
        p = model.cdf(x)
        return near(p, np.mean(self.z <= x), self.chance_noise(p) + 0.02 * min(p, 1 - p))

    def limited_mean(self, x, model):
        capped = np.minimum(self.z, x)
        allowed = noise(capped) + self.slack * capped.mean() + 8 * x / self.years
        return near(model.limited_mean(x), capped.mean(), allowed)

    def hardly_limited_mean(self, x, model):
        value, mean, sizes = model.limited_mean(x), model.mean(), swing(self.node)
        allowed = self.mean_slack(mean) + (self.slack * mean if self.node.error else 0)
        return within(value, mean - allowed - over_years(sizes, sizes > x / 4), mean + allowed)

    def stop_loss(self, x, model):
        low, high = self.excess_range(x)
        return within(model.stop_loss(x), low * (1 - self.tail_slack), high * (1 + self.tail_slack))

    def shortfall_identity(self, alpha, model):
        q = model.quantile(alpha)
        excess = model.stop_loss(q) / (1 - alpha)
        allowed = 0.02 * (q + excess) + self.node.error * (q + 5 * excess) + self.dust / (1 - alpha)
        return near(model.shortfall(alpha), q + excess, allowed)

    def shortfall(self, alpha, model):
        value, q = model.shortfall(alpha), model.quantile(alpha)
        low, high = (q + excess / (1 - alpha) for excess in self.excess_range(q))
        return within(value, max(low, q) * (1 - self.slack) - self.dust, high * (1 + self.slack))

    def mean_slack(self, mean):
        # The mean loss to an annual layer on a copula is simulated, and may dwarf the net.
        simulated = 0.025 * max(self.node.gross, mean) if self.node.error >= 0.01 else 0
        return 1e-3 * mean + simulated + self.dust

    def mean(self, model):
        (low, high), slack = self.excess_range(0), self.mean_slack(self.z.mean())
        value, x = model.mean(), float(np.median(self.z))
        fault = within(value, low - slack, high + slack)
        if fault or self.node.sampled:
            return fault
        # This holds however heavy the tail is.
        halves = model.limited_mean(x) + model.stop_loss(x)
        fault = near(value, halves, self.tail_slack * halves + slack)
        return fault and f"{fault}, the limited mean plus the stop-loss at {x!r}"

    def variance(self, model):
        value = model.variance()
        fault = within(value, *self.variance_range())
        if fault or not self.node.independent or self.node.error:
            return fault
        added = sum(cell.variance() for cell in model.cells.values())
        fault = near(value, added, 5e-3 * min(value, added) + self.dust**2)
        return fault and f"{fault}, the sum over the cells"

    def skewness(self, model):
        value, (least, most), mean = model.skewness(), self.variance_range(), self.z.mean()
        if self.missed_above(3) < np.inf:
            apart = self.z - mean
            cubes = apart**3 - 3 * apart.var() * apart  # allows for the estimated mean
            low = cubes.mean() - noise(cubes) - self.missed_above(3)
            high = cubes.mean() + noise(cubes) + self.missed_above(3)
            ends = np.outer([low, high], np.array([least, most]) ** -1.5)
            slack = 0.0625 * abs(value) + 0.025 if self.node.error else 5e-3 * abs(value)
            if fault := within(value, ends.min() - min(slack, 1e9), ends.max() + min(slack, 1e9)):
                return fault
        # True of any total that cannot be negative.
        ratio = model.variance() ** 0.5 / model.mean()
        floor = ratio - 1 / ratio if ratio < np.inf else 0
        return within(value, floor - 0.1 * abs(floor) - 0.05, np.inf)

    def premium(self, terms, model):
        value = model.premium(terms.spec)
        year, amount = joined(self.amounts)
        if not self.node.single_losses:
            year, amount = np.arange(self.years), self.z
        layer = totals(year, terms.layer(amount), self.years)
        paid, premiums = terms.paid(layer), np.ones(self.years)
        for k, rate in enumerate(terms.rates or []):
            restored = np.clip(layer - terms.deductible - k * terms.limit, 0, terms.limit)
            premiums += rate * restored / terms.limit
        right = paid.mean() / premiums.mean()
        missed = MISSED / self.years * (terms.most + right * sum(terms.rates or []))
        allowed = (noise(paid - right * premiums) + missed) / premiums.mean()
        return near(value, right, allowed + self.tail_slack * right)

    def shortfall_shares(self, alpha, model):
        shares, whole = model.contributions(alpha, "shortfall"), model.shortfall(alpha)
        if fault := near(sum(shares.values()), whole, 5e-3 * whole + self.dust):
            return f"their sum {fault}"
        worst = round((1 - alpha) * self.years)
        if worst < ENOUGH:
            return ""
        # Years are in random order, so those on an atom are shared fairly.
        order, doubt = np.argsort(-self.rounded, kind="stable"), int(5 * worst**0.5)
        for (name, share), part, cell in zip(
            shares.items(), self.parts, self.node.cells, strict=True
        ):
            bad, borderline = part[order[:worst]], part[order[worst - doubt : worst + doubt]]
            mean = bad.mean()
            allowed = 5 * np.sqrt((bad.var() + np.mean((borderline - mean) ** 2)) / worst)
            allowed += self.slack * whole + self.dust
            # Under contagion a cell swings more than it does alone.
            wide = cell._replace(spread=self.node.spread)
            low = mean - allowed - self.missed_below(mean, node=wide) / (1 - alpha)
            high = mean + allowed + self.missed_above(node=wide) / (1 - alpha)
            if fault := within(share, low, high):
                return f"{name} {fault}"
        return ""

    def years_like(self, q):
        """Groups of years whose means bracket those at Z = q. None, where that is not safe."""
        on_atom = np.flatnonzero(abs(self.z - q) <= self.grain)
        if len(on_atom) >= ENOUGH:
            return [] if self.node.error else [on_atom]
        order, place = np.argsort(self.z), np.sum(self.z < q)
        # Under a copula pertq itself averages over a factor 1.2 in the tail probability.
        width = max(ENOUGH, (self.years - place) // 5 if self.node.error else 0)
        if not 2 * width <= place <= self.years - 2 * width:
            return []
        span = self.z[order[place + width]] - self.z[order[place - width]]
        # The means are smooth in q if one cell has a density that is wide beside these years.
        for part, cell in zip(self.parts, self.node.cells, strict=True):
            wide = np.ptp(np.quantile(part, [0.25, 0.75])) > 3 * span
            distinct = len(np.unique(np.round(part / self.grain))) > 0.95 * self.years
            if wide and distinct and not cell.lumpy:
                return [order[place - width : place], order[place : place + width]]
        return []

    def quantile_shares(self, alpha, model):
        shares, q = model.contributions(alpha), model.quantile(alpha)
        slack = self.slack * q + self.dust
        if fault := near(sum(shares.values()), q, slack):
            return f"their sum {fault}"
        groups = self.years_like(q)
        for (name, share), part in zip(shares.items(), self.parts, strict=True):
            low, high = 0, q
            if groups:
                off = max(abs(self.z[group].mean() - q) for group in groups)
                # A few years in which the cell is the whole total, or none of it, may be missing.
                reach = max(q - part.min() - (self.z - part).min(), np.ptp(part[groups[0]]))
                off += MISSED / len(groups[0]) * min(reach, np.ptp(part))
                low = min(part[group].mean() - noise(part[group]) for group in groups) - off
                high = max(part[group].mean() + noise(part[group]) for group in groups) + off
            if fault := within(share, low - slack, high + slack):
                return f"{name} {fault}"
        return ""

    def _weighted(self, g, assets):
        """Each year's weight in a price, and the noise of that price."""
        _, place, counts = np.unique(self.rounded, return_inverse=True, return_counts=True)
        reaching = counts[::-1].cumsum()[::-1] / self.years
        weights = slope(g, reaching, reaching - counts / self.years)[place] / self.years
        ranked = np.sort(np.minimum(self.z, assets))
        tails = 1 - (np.arange(self.years) - 0.5) / self.years
        influence = (np.diff(ranked, prepend=0) * slope(g, tails, tails)).cumsum()
        unseen = g(MISSED / self.years) * (assets - ranked[-1]) + MISSED / self.years * ranked[0]
        return weights * assets / self.z.clip(assets), noise(influence) + unseen

    def distorted_mean(self, spec, g, assets, model):
        weights, allowed = self._weighted(g, assets)
        right, value = weights @ self.z, model.distorted_mean(spec, assets)
        return near(value, right, allowed + self.slack * right + self.dust)

    def price_identity(self, spec, alpha, model):
        """These hold however heavy the tail is."""
        right = model.shortfall(alpha) if alpha else model.mean()
        slack = 3e-3 * right + (self.mean_slack(right) if self.node.error else self.dust)
        return near(model.distorted_mean(spec), right, slack + self.node.error * 5 * right)

    def allocation(self, spec, g, assets, model):
        (weights, allowed), shares = self._weighted(g, assets), model.allocation(spec, assets)
        whole = model.distorted_mean(spec, assets)
        if fault := near(sum(shares.values()), whole, 1e-9 * whole):
            return f"their sum {fault}"
        for (name, share), part in zip(shares.items(), self.parts, strict=True):
            slack = allowed + noise(weights * part * self.years) + self.slack * whole
            if fault := near(share, weights @ part, slack + g(MISSED / self.years) * assets):
                return f"{name} {fault}"
        return ""

    def mean_of(self, points, model):
        values = np.interp(self.z, *np.transpose(points))
        slack = (self.tail_slack + MISSED / self.years) * np.ptp(values)
        return near(model.mean_of(points), values.mean(), noise(values) + slack + 1e-6)


def price_questions(judge, random):
    node, (spec, g) = judge.node, distortion(random)
    low, assets = (beside(np.quantile(judge.z, p)) for p in (0.3, pick(random, [0.9, 0.99])))
    yield f"distorted_mean({spec!r}, {assets!r})", partial(judge.distorted_mean, spec, g, assets)
    if node.cells:
        yield f"allocation({spec!r}, {assets!r})", partial(judge.allocation, spec, g, assets)
    if random.random() < 0.3:
        points = [(low, 40), (assets + 1, 25), (2 * assets + 2, 30)]
        yield f"mean_of({points})", partial(judge.mean_of, points)
    elif not node.sampled:
        alpha = pick(random, [0, 0.9, 0.99])
        yield (
            f"distorted_mean('tvar({alpha})')",
            partial(judge.price_identity, f"tvar({alpha})", alpha),
        )


def beside(amount):
    """Near an amount, but on no atom."""
    return float(amount) * 1.00123 + 1.7


def priced_terms(random, node):
    """Always limited, so that a simulation can judge the premium under any tail."""
    loss, year = usual_sizes(random, node)
    while True:
        if node.single_losses:
            terms = per_loss_terms(random, loss)
            terms = terms._replace(deductible=pick(random, [0, 0, terms.limit]))
            terms = with_reinstatements(random, terms)
        else:
            terms = with_annual_terms(random, Terms(), loss, year)
        if terms.most < 1e15:
            return terms


def moment_questions(judge):
    """Leaves out what the manual refuses: a simulated tower's, and one that is barely finite."""
    node = judge.node
    for power, question in ((2, judge.variance), (3, judge.skewness)):
        heavy = decay(node, power)
        # Under a copula a heavy tail takes a minute, to end in a warning.
        if node.sampled or 1e-6 < heavy < 0.1 or (node.error and heavy < 0.3):
            return
        if power == 3 and judge.variance_range()[0] == 0:
            return  # a total that never varies has no skewness
        yield f"{question.__name__}()", question


def further_questions(judge, random, levels):
    node, z = judge.node, judge.z
    alpha, level = pick(random, levels), pick(random, [0.01, 0.1, 0.3, 0.75, 0.95])
    low, high = (beside(np.quantile(z, pick(random, p))) for p in ([0.02, 0.3], [0.5, 0.9, 0.99]))
    huge, terms = pick(random, [1e15, 1e18, 1e20, 1e30]), priced_terms(random, node)
    yield f"quantile({level})", partial(judge.quantile, level)
    if judge.reaches(low):
        yield f"cdf({low!r})", partial(judge.cdf, low)
    if judge.reaches(high):
        yield f"stop_loss({high!r})", partial(judge.stop_loss, high)
    yield f"limited_mean({huge!r})", partial(judge.hardly_limited_mean, huge)
    yield f"shortfall({level})", partial(judge.shortfall, level)
    yield "mean()", judge.mean
    yield f"premium({terms.spec!r})", partial(judge.premium, terms)
    yield from moment_questions(judge)
    amounts, years = np.unique(judge.rounded, return_counts=True)
    atoms = amounts[(years > max(20, 0.01 * judge.years)) & (abs(amounts - amounts.round()) < 1e-6)]
    if len(atoms) and judge.grain < 0.01 and not node.sampled:
        x, inclusive = float(pick(random, atoms).round()), bool(random.integers(2))
        yield f"sf({x!r}, inclusive={inclusive})", partial(judge.sf_on_atom, x, inclusive)
    if node.cells:
        yield f"contributions({alpha})", partial(judge.quantile_shares, alpha)
        yield f"contributions({level}, 'shortfall')", partial(judge.shortfall_shares, level)


def case(seed):
    random = np.random.default_rng(seed)
    node = draw(random, 3 if random.random() < 0.15 else 2)
    judge = Judge(node, random)
    levels = [0.5, 0.9, 0.99] + [0.995, 0.999] * (judge.years > 50_000)
    alpha, x = pick(random, levels), beside(np.quantile(judge.z, 0.9))
    questions = [
        (f"quantile({alpha})", partial(judge.quantile, alpha)),
        *[(f"sf({x!r})", partial(judge.sf, x))] * judge.reaches(x),
        (f"limited_mean({x!r})", partial(judge.limited_mean, x)),
        (f"shortfall({alpha})", partial(judge.shortfall_identity, alpha)),
    ]
    if node.cells:
        label = f"contributions({alpha}, 'shortfall')"
        questions.append((label, partial(judge.shortfall_shares, alpha)))
    further = list(further_questions(judge, random, levels))
    chosen = sorted(random.permutation(len(further))[: EXTRA + bool(node.cells)])
    return node.text, [*questions, *(further[i] for i in chosen), *price_questions(judge, random)]
