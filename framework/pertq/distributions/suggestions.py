"""What to write in place of a name that no family has."""

import difflib
from collections.abc import Sequence

from pertq.distributions.plugin import NAMED_APART, Kind

# What R, SciPy, @RISK and the textbooks call a family; in lower case, without separators.
_OTHER_NAMES = {
    "lognormal": "lognorm lnorm logn logno ln lognormale",
    "exponential": "exp expo expon",
    "gpd": "genpareto generalizedpareto generalisedpareto gp gpareto",
    "pareto": "pareto1 paretoi singleparameterpareto",
    "lomax": "pareto2 paretoii",
    "weibull": "weibullmin weib",
    "gamma": "erlang",
    "burr": "burr12 burrxii singhmaddala",
    "loglogistic": "fisk llogis",
    "loggamma": "lgamma",
    "gandh": "gh tukey tukeygh",
    "uniform": "unif",
    "triangular": "triang triangle tri",
    "pert": "betapert modifiedpert",
    "constant": "const degenerate dirac point",
    "empirical": "ecdf data sample historical",
    "discrete": "table elt",
    "layer": "limited limit capped cap censored xl xol",
    "summed": "sum add convolution convolved",
    "piecewisepareto": "piecewise ppareto",
    "mbbefd": "swissre bernegger exposurecurve",
    "mixture": "mix mixed",
    "spliced": "splice composite",
    "poisson": "pois po",
    "negbin": "nbinom nb nbd negbinom negbinomial negativebinomial polya pascal geom geometric",
    "binomial": "binom bin bernoulli",
    "fixed": "const constant deterministic",
    "counts": "table pmf discrete empirical",
    "zeromodified": "zerotruncated zeroinflated hurdle zip ztp",
    "mixedpoisson": "mixed cox pig poissonlognormal sichel",
    "gaussian": "normal gauss norm",
    "t": "student studentt studentst tcopula",
    "hazard": "ph proportionalhazard proportionalhazards power",
    "wang": "wangtransform",
    "dual": "dualpower dualmoment minvar",
    "tvar": "cvar avar cte es shortfall expectedshortfall",
    "capital": "coc ccoc costofcapital",
}
_IN_SCIPY = {
    "inversegaussian": "invgauss",
    "inversegamma": "invgamma",
    "frechet": "invweibull",
    "gev": "genextreme",
    "normal": "truncnorm",
    "norm": "truncnorm",
    "gaussian": "truncnorm",
    "logarithmic": "logser",
    "zeta": "zipf",
    "betabinomial": "betabinom",
    "hypergeometric": "hypergeom",
}


def suggestion(name: str, known: Sequence[str], kind: Kind | None) -> str:
    """`known` are the installed families of this kind."""
    plain = name.lower().removeprefix("stats.").replace("_", "").replace(".", "")
    meant = [family for family in known if plain in (family, *_OTHER_NAMES.get(family, "").split())]
    meant = meant or difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.85)
    if not meant and kind not in NAMED_APART:
        in_scipy = _IN_SCIPY.get(plain, name.lower().removeprefix("stats."))
        meant = [f"scipy.{in_scipy}"] if in_scipy in scipy_names(kind) else []
    meant = meant or difflib.get_close_matches(name.lower(), known, n=1)
    return f"did you mean {meant[0]}?" if meant else f"choose from {', '.join(known)}"


def scipy_names(kind: Kind | None) -> list[str]:
    """The distributions in `scipy.stats`, which is slow to import and so loads only here."""
    from scipy import stats

    bases = {"severity": stats.rv_continuous, "frequency": stats.rv_discrete}
    wanted = tuple(base for own, base in bases.items() if kind in (None, own))
    return [name for name, value in vars(stats).items() if isinstance(value, wanted)]
