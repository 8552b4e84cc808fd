"""Questions about compositions whose totals are known exactly, with the manual's tolerances."""

from contextlib import suppress

import numpy as np

from compositions.distortions import distortion, slope
from compositions.exact_laws import OutOfReach
from compositions.exact_totals import COPULA, JOINT, Cover, Draw, width_of

LEVELS = [0.01, 0.1, 0.5, 0.75, 0.9, 0.95, 0.99, 0.99, 0.995, 0.999, 0.9999, 0.99999]


def _verdict(found, right, slack):
    if np.all(np.abs(np.subtract(found, right)) <= slack):
        return ""
    found, right = (", ".join(f"{v:.10g}" for v in np.ravel(each)) for each in (found, right))
    return f"gave {found} for {right}"


class Questions:
    """Each public method draws a question, and gives its label and its check."""

    def __init__(self, draw, node):
        self.draw, self.node, self.law, self.unit = draw, node, node.law, draw.unit
        self.tolerance = [1e-5, 1e-3, 6e-3, 3e-2][node.grade]
        self.loose = [1e-5, 1e-3, 3e-2, 3e-2][node.grade]
        # The oracle drops chances of about 1e-13, and pertq promises no more of a rare layer.
        self.dust = 1e-10 * width_of(node) + 1e-12 * max(node.law.top, 1)

    def _held(self, label, right, slack):
        return label, lambda model: _verdict(eval(f"model.{label}", {"model": model}), right, slack)

    def _money(self, label, right, tolerance, more=0):
        slack = tolerance * right + self.dust + more
        return self._held(label, right * self.unit, slack * self.unit)

    def _level(self):
        """A level and its quantile. One within rounding of a jump is on it."""
        alpha, jump = self.draw.pick(LEVELS), float(round(self.law.atoms[0], 4))
        if 0.01 <= jump < 1 and abs(jump - self.law.atoms[0]) < 1e-14 and self.draw.chance(0.4):
            alpha = jump
        low = self.law.quantile(alpha - 1e-12)
        return alpha, low if self.law.atom(low) > 1e-12 else self.law.quantile(alpha)

    def _place(self):
        """An atom, or an amount that is clear of every atom."""
        law, x = self.law, self._level()[1]
        heavy = law.points[law.atoms > 0.01]
        if len(heavy) and self.draw.chance(0.3):
            return self.draw.pick(heavy)
        if law.atom(x) and self.draw.chance(0.7):
            return x
        return (np.floor(x * 64) + self.draw.pick([0.37, 19.37])) / 64

    def quantile(self):
        alpha, x = self._level()
        # In a gap between two humps, rounding alone moves the quantile.
        low, high = (self.law.quantile(alpha + shift) for shift in (-1e-12, 1e-12))
        if self.law.atom(x) > 1e-12 and self.law.sf(x) < 1 - alpha + 1e-14:
            low = high = x

        def check(model):
            found = model.estimate(alpha)
            value = found.value / self.unit
            off = max(low - value, value - high, 0) if np.isfinite(value) else np.inf
            if off > self.tolerance * x + self.dust:
                return _verdict(found.value, x * self.unit, 0)
            if not off <= 10 * found.error / self.unit + 1e-9 * x + self.dust:
                wrong = _verdict(found.value, x * self.unit, 0)
                return f"{wrong}, with a stated error of {found.error:.2g}"
            return ""

        return f"quantile({alpha})", check

    def shortfall(self):
        alpha, x = self._level()
        right, rounding = x + self.law.stop_loss(x) / (1 - alpha), self.dust / (1 - alpha) / 1000
        return self._money(f"shortfall({alpha})", right, self.tolerance, rounding)

    def probability(self):
        x, kind = self._place(), self.draw.pick(["sf", "sf", "inclusive", "inclusive", "cdf"])
        tail, amount = self.law.sf(x, kind == "inclusive"), self.draw.money(x)
        right = 1 - tail if kind == "cdf" else tail
        slack = [1e-4 * right + 3e-10, 1e-3 * right + 3e-9, 0.03 * min(tail, 1 - tail) + 3e-9]
        label = f"sf({amount}, inclusive=True)" if kind == "inclusive" else f"{kind}({amount})"
        return self._held(label, right, slack[min(self.node.grade, COPULA)])

    def limited_mean(self):
        x = (
            self.draw.pick([1e12, 1e15, 1e20]) / self.unit
            if self.draw.chance(0.3)
            else self._place()
        )
        right = self.law.mean() - self.law.stop_loss(x)
        return self._money(f"limited_mean({self.draw.money(x)})", right, self.tolerance)

    def stop_loss(self):
        x = self._place()
        label = f"stop_loss({self.draw.money(x)})"
        return self._money(label, self.law.stop_loss(x), self.loose, 1e-9 * x)

    def moment(self):
        kind, variance = self.draw.pick(["mean", "variance", "skewness"]), self.law.central(2)
        width = max(width_of(self.node), 1)
        if kind == "mean":
            exact = self.node.grade == COPULA  # then only a joint net among the cells blurs it
            return self._money("mean()", self.law.mean(), 1e-3 if exact else self.loose)
        if kind == "variance" or variance < 1e-7 * width**2:
            slack = self.loose * variance + self.dust * width / 100 + (1e-7 * self.law.top) ** 2
            return self._held("variance()", variance * self.unit**2, slack * self.unit**2)
        right = self.law.central(3) / variance**1.5
        slack = self.loose * (1 + abs(right) * (2.5 if self.node.grade >= COPULA else 1))
        return self._held("skewness()", right, slack + 1e-13 * width**3 / variance**1.5)

    def premium(self):
        draw, total = self.draw, self.law
        if self.node.losses and draw.chance(0.8):
            cover, total = draw.layered(self.node)
        else:
            cover = draw.annual(Cover(share=draw.share()), total)

        def mean(start, width):
            return total.stop_loss(start) - total.stop_loss(start + width)

        start, limit = cover.annual_deductible, cover.limit
        restored = sum(r * mean(start + k * limit, limit) for k, r in enumerate(cover.rates or []))
        right = cover.share * mean(start, cover.annual_limit) / (1 + restored / limit)
        rare = 1e-10 * min(cover.annual_limit, max(total.top, start))
        return self._money(f"premium({draw.spec(cover)!r})", right, self.loose, rare)

    def contributions(self):
        (alpha, x), law, parts = self._level(), self.law, self.node.parts()
        measure = "shortfall" if self.node.sampled or self.draw.chance(0.5) else "quantile"
        on_atom = law.atom(x) > 1e-12
        right = np.array([part.atom(x) if on_atom else part.pdf(x) for part in parts])
        if x and (law.atom(x) if on_atom else law.pdf(x)) < 1e-9:
            raise OutOfReach  # a ratio of two rounding errors
        right *= x / (right.sum() or 1)
        if measure == "shortfall":
            beyond = np.array([part.sf(x) for part in parts])
            right = (beyond + (1 - alpha - law.sf(x)) * right) / (1 - alpha)
        tolerance = 3e-3 if self.node.grade == JOINT else self.tolerance
        slack = (tolerance * right.sum() + self.dust * (1 + 1e-3 / (1 - alpha))) * self.unit

        def check(model):
            found = list(model.contributions(alpha, measure).values())
            wrong = _verdict(found, right * self.unit, slack)
            if wrong or measure == "quantile":
                return wrong
            apart = _verdict(sum(found), model.shortfall(alpha), slack)
            return apart and f"their sum {apart}, the shortfall"

        return f"contributions({alpha}, {measure!r})", check

    def _assets(self):
        """None, or a whole amount that the total may well reach."""
        return np.inf if self.draw.chance(0.5) else max(np.floor(self._level()[1]), 1)

    def _loaded(self, smooth=False):
        (spec, g), assets = distortion(self.draw.rng, smooth), self._assets()
        kink = float(spec[5:-1]) if spec.startswith("tvar") else None
        limit = "" if assets == np.inf else f", assets={self.draw.money(assets)}"
        dust = g(1e-14) * max(self.law.top, width_of(self.node))
        return spec, g, assets, limit, self.law.distorted(g, assets, kink or None), dust

    def distorted_mean(self):
        spec, _, assets, limit, right, dust = self._loaded()
        if assets <= self.law.quantile(1 - 1e-6) and self.draw.chance(0.3):
            spec, right = "capital(0.1)", (self.law.distorted(abs, assets) + 0.1 * assets) / 1.1
        return self._money(f"distorted_mean({spec!r}{limit})", right, self.tolerance, dust)

    def implied(self):
        spec, _, assets, limit, right, dust = self._loaded(smooth=True)
        least = self.law.quantile(1e-9)
        if not 1e-3 * self.law.top < right - least < 0.9 * (assets - least):
            raise OutOfReach  # the price hardly moves with the parameter
        family = spec.split("(")[0]
        label = f"implied({family!r}, {right * self.unit:.15g}{limit})"

        def check(model):
            found = eval(f"model.{label}", {"model": model})
            again = self.law.distorted(lambda s: found(s.clip(0, 1)), assets)
            return _verdict(again, right, self.tolerance * right + dust + self.dust)

        return label, check

    def mean_of(self):
        x = np.unique([self._place() for _ in range(3)])
        y = self.draw.rng.integers(-20, 60, len(x))
        areas = -np.diff([self.law.stop_loss(at) for at in x]) / np.diff(x)
        right = y[0] + np.diff(y) @ areas
        points = ", ".join(f"({self.draw.money(at)}, {h})" for at, h in zip(x, y, strict=True))
        slack = self.loose * (abs(y[0]) + abs(np.diff(y)) @ areas) + 1e-7
        return self._held(f"mean_of([{points}])", right, slack)

    def allocation(self):
        spec, g, assets, limit, whole, dust = self._loaded(smooth=True)

        def weight(x):
            lower, upper = self.law.tails(x)
            return slope(g, upper, lower) * np.fmin(assets / x, 1)

        right = np.array([part.expect(weight) for part in self.node.parts()])
        if not abs(right.sum() - whole) <= 1e-5 * whole:
            raise OutOfReach  # the weights are too steep for the laws' polynomials
        slack = ([1e-4, 3e-3, 1e-2, 3e-2][self.node.grade] * whole + dust + self.dust) * self.unit

        def check(model):
            found = eval(f"model.allocation({spec!r}{limit})", {"model": model})
            return _verdict(list(found.values()), right * self.unit, slack)

        return f"allocation({spec!r}{limit})", check


def case(seed):
    """Python that builds a model, and (label, check) pairs; check(model) is "" if it is right."""
    draw = Draw(seed)
    with np.errstate(all="ignore"):
        node = draw.node(draw.pick([1, 2, 2, 2, 3]), top=True)
        ask = Questions(draw, node)
        kinds = [ask.quantile, ask.probability, ask.moment] * 2
        kinds += [ask.shortfall, ask.limited_mean, ask.stop_loss, ask.premium]
        kinds += [ask.contributions] * 3 * bool(node.parts)
        questions = dict([ask.quantile()])
        for i in draw.rng.permutation(len(kinds))[:5]:
            with suppress(OutOfReach):
                questions.update([kinds[i]()])
        prices = [ask.distorted_mean, draw.pick([ask.distorted_mean, ask.implied, ask.mean_of])]
        for kind in prices + [ask.allocation] * bool(node.parts):
            with suppress(OutOfReach):
                questions.update([kind()])
    return node.text, list(questions.items())
