import numpy as np
import pytest

import pertq
from pertq.distributions.specs import parser, templates
from pertq.distributions.specs.columns import parse_column


def read(spec):
    is_count = spec.lower().strip().startswith(("poisson", "negbin", "fixed", "100"))
    return (pertq.frequency if is_count else pertq.severity)(spec)


@pytest.mark.parametrize(
    ("spec", "meaning"),
    [
        ("lognormal(0,2)", "lognormal(mu=0, sigma=2)"),
        (" LOGNORMAL ( Sigma = 2 , MU = -1e-3 ) ", "lognormal(mu=-0.001, sigma=2)"),
        ("Lognormal(10,5; 2,1)", "lognormal(mu=10.5, sigma=2.1)"),
        ("lognormal(10.5;2.125)", "lognormal(mu=10.5, sigma=2.125)"),
        ("lognormal(\u22121,\u00a02)", "lognormal(mu=-1, sigma=2)"),
        ("poisson(2,5)", "poisson(lam=2.5)"),
        ("poisson(lam=0,001)", "poisson(lam=0.001)"),
        ("pareto(1, 2)", "pareto(a=1, scale=2)"),
        ("pareto(1.2,20000)", "pareto(a=1.2, scale=20000)"),
        ("gpd(0.5,7,10)", "gpd(xi=0.5, scale=7, loc=10)"),
        ("negbin(10, 10%)", "negbin(r=10, p=0.1)"),
        ("negbin(mean=90, variance=900)", "negbin(r=10, p=0.1)"),
        ("levy", "levy(c=1)"),
        ("gpd(1e-3K, 1.1m, 2.3 bn)", "gpd(xi=1, scale=1100000, loc=2300000000)"),
        ("poisson(1,5k)", "poisson(lam=1500)"),
        ("empirical([ 1, 2.5k,3m ])", "empirical([1, 2500, 3000000])"),
        ("empirical([1e3,2e+3,5k,7])", "empirical([1000, 2000, 5000, 7])"),
        ("empirical([0.5,2,30])", "empirical([0.5, 2, 30])"),
        ("empirical([1,5,2,])", "empirical([1, 5, 2])"),
        ("empirical([10,50,100])", "empirical([10, 50, 100])"),
        ("empirical([450,120,3000])", "empirical([450, 120, 3000])"),
        ("discrete([1,2,3],[5,3,2])", "discrete([1, 2, 3], [5, 3, 2])"),
        ("discrete([100,200,300],[5,3,2])", "discrete([100, 200, 300], [5, 3, 2])"),
        ("discrete([0,5k],[90%,10%])", "discrete([0, 5000], [0.9, 0.1])"),
        ("scaled(levy(2) {warning: 3, (a); 0.5}, 4)", "scaled(levy(c=2), factor=4)"),
        ("discrete([1,5; 2,25m]; [10%; 0,9])", "discrete([1.5, 2250000], [0.1, 0.9])"),
        ("discrete(weights=[1, 3],values=[5, 6])", "discrete([5, 6], [1, 3])"),
        ("layer(empirical([1,5]); 1)", "layer(empirical([1.5]), attachment=1, limit=inf)"),
        ("layer(pareto(1,2); limit=inf)", "layer(pareto(a=1.2, scale=1), attachment=0, limit=inf)"),
        ("mixture(.5, levy(), .5, levy(2))", "mixture(0.5, levy(c=1), 0.5, levy(c=2))"),
    ],
)
def test_readings(spec, meaning):
    assert str(read(spec)) == meaning


@pytest.mark.parametrize(
    ("spec", "cures"),
    [
        ("pareto(1,2)", ["pareto(1, 2)", "pareto(1.2)"]),
        ("poisson(1,000)", ["poisson(1000)", "poisson(1.000)"]),
        ("lognormal(10,5,2,1)", ["lognormal(10.5, 2.1)"]),
        ("gpd(0,5,2)", ["gpd(0, 5, 2)", "gpd(0.5, 2)"]),
        ("pareto(1.2, 20,000)", ["pareto(1.2, 20000)"]),
        ("pareto(1,2; 20.000)", ["20000", "20,000"]),
        ("100", ["poisson(100)", "fixed(100)"]),
        ("poisson(1,500k)", ["poisson(1500k)", "poisson(1.500k)"]),
        ("pareto(2, 5mm)", ["closing bracket"]),
        ("pert(5,000, 40,000, 400,000)", ["write pert(5000, 40000, 400000) or"]),
        ("pert(5k, 40k, 1B)", ["'B'", "1bn"]),
        ("50k", ["constant(50k)"]),
        ("empirical([1,5, 2,5])", ["'1,5' at position 1", "space"]),
        ("empirical([1,5m,2,5m])", ["'1,5m' at position 1"]),
        ("empirical([1,05,2,5])", ["'1,05' at position 1"]),
        ("empirical([100,200,300])", ["'100,200' at position 1"]),
        ("empirical([7,20,1,500])", ["'1,500' at position 3"]),
        ("discrete([1,500,2,500],[1,1])", ["'1,500' at position 1"]),
        ("discrete([100,200],[100,200])", ["'100,200' at position 1"]),
        ("discrete([1,000],[1,1])", ["'1,000' at position 1"]),
        ("empirical({1, 2})", ["expected a number"]),
        ("empirical([0.5, 12,000])", ["'12,000' at position 2"]),
        ("empirical([1.000; 20.000])", ["1000 or 1,000"]),
        ("empirical([])", ["empty list"]),
        ("empirical([1, , 3])", ["position 2", "missing"]),
        ("empirical([1, 2, nan])", ["position 3", "'nan'"]),
        ("empirical([1, 1_0])", ["position 2"]),
        ("empirical([1, -2])", ["position 2", "at least 0, not -2"]),
        ("empirical([1, 2)", ["end with ]"]),
        ("empirical(5)", ["must be a list"]),
        ("discrete([1, 2, 3], [1, 1])", ["position 3 has no weight"]),
        ("discrete([1, 2], [0, 0])", ["above 0"]),
        ("lognormal(0, [1, 2])", ["sigma takes one number"]),
        ("lognormal(0)", ["needs sigma", "lognormal(mean=, sd=)"]),
        ("lognormal(0, 1, 2)", ["at most 2"]),
        ("lognormal(0, mu=1)", ["mu twice"]),
        ("lognormal(mu=0, sd=1)", ["mu and sd"]),
        ("lognormal(0, sigmaa=1)", ["no parameter 'sigmaa'"]),
        ("lognormal(mu=0, 1)", ["cannot follow"]),
        ("lognormal(0, 2", ["closing bracket"]),
        ("lognormal(0, 2) + 1", ["end of the spec"]),
        ("lognormal(0, nan)", ["expected a number"]),
        ("lognormal(levy(1), 2)", ["mu must be a number"]),
        ("layer(5)", ["must be a severity"]),
        ("__import__('os')", ["must be a spec"]),
        ("", ["must be a spec"]),
        pytest.param("levy(" + "1" * 200_000 + ")", ["at most 200,000 characters"], id="long"),
        ("layer(" * 32 + "levy(1)" + ")" * 32, ["at most 32 deep"]),
    ],
)
def test_refusals_show_the_way(spec, cures):
    with pytest.raises(pertq.InputError) as refusal:
        read(spec)
    assert all(cure in str(refusal.value) for cure in cures), refusal.value


def test_a_bare_rate_is_offered_only_specs_that_work():
    with pytest.raises(pertq.InputError, match=r"poisson\(15%\) .* binomial\(1, 0.15\)"):
        pertq.frequency("15%")


def test_one_rate_with_a_decimal_comma_is_not_taken_for_two():
    model = pertq.Compound("constant(2)", "fixed(5)")
    assert model.ceded("cover(limit=1, reinstatements=[1,1])").mean() == pytest.approx(3)
    with pytest.raises(pertq.InputError, match=r"\[0, 5\] or \[0.5\]"):
        model.ceded("cover(limit=1, reinstatements=[0,5])")


def test_mangled_specs_parse_or_are_refused_in_one_line():
    rng = np.random.default_rng(0)
    source = "mixture(0.5, layer(pareto(1.2, 1e4), limit=5e6), 0.5, lognormal(mean=3, sd=2))"
    refusals = []
    for _ in range(3000):
        letters = list(source)
        for place in rng.integers(len(letters), size=2):
            letters[place] = rng.choice([*"(),;=.-e%0 9\né", ""])
        try:
            parsed = pertq.severity("".join(letters))
        except pertq.InputError as error:
            refusals.append(str(error))
        else:
            assert pertq.severity(str(parsed)) == parsed
            assert [parsed.name, parsed.parameters["sev2"].name] == ["mixture", "lognormal"]
    assert 2500 < len(refusals) < 3000
    assert [message for message in refusals if "\n" in message] == []


def by_parser(spec):
    try:
        call = parser.parse(spec, "severity")
    except pertq.InputError:
        return None
    return call.structure(), parser.values_of(call)


FORMS = [
    "lognormal({},{})",
    "gpd({}.{},{},{})",
    "levy({},{})",
    "pareto({},{}; {}.{})",
    "burr({},{},{})",
    "lognormal({}.{}, {}e-{})",
    "  lognormal(-{}.{}, +{}.{} %) ",
    "lognormal(−{},{};\u00a0{}E{})",
    "lognormal(.{},\n{}.)",
    "layer(pareto({}.{}), {}, inf)",
    "mixture(w{}={}, sev{}=levy({}))",
    "scipy.chi{}({}.{})",
    "levy({}é{})",
    "pareto({}.{}k, {} bn)",
    "layer(empirical([{}, {},{}]), {}m)",
]


@pytest.mark.parametrize("form", FORMS)
def test_the_shortcuts_agree_with_the_parser(form):
    rng = np.random.default_rng(1)
    digits = ["", "0", "2", "17", "000", "125", "1250", "00001", "9007199254740993", "7" * 23]
    texts = [form.format(*rng.choice(digits, 4)) for _ in range(900)]
    column = parse_column(texts, "severity")
    for row, text in enumerate(texts):
        expected, group = by_parser(text), column.group[row]
        if expected is None:
            assert row in column.problems
            with pytest.raises(pertq.InputError):
                templates.read(text, "severity")
        else:
            values = column.values[group][column.place[row]].tolist()
            assert (column.calls[group].structure(), values) == expected
            call, values = templates.read(text, "severity")
            assert (call.structure(), values) == expected


@pytest.mark.parametrize("decimals", [0, 1, 7, 13, 15, 16, 22, 30])
def test_a_column_reads_numbers_to_the_last_bit(decimals):
    numbers = [f"{x:.{decimals}f}" for x in 10 ** np.random.default_rng(2).uniform(-9, 19, 3000)]
    column = parse_column([f"levy({number})" for number in numbers], "severity")
    assert column.values[0][column.place, 0].tolist() == list(map(float, numbers))


def test_a_column_refuses_a_long_spec_that_looks_like_the_rest():
    short, long = (
        f"mixture({', '.join([f'0.01, levy({c})'] * 100)})"
        for c in ("1.5", "1" * 22 + "." + "5" * 2200)
    )
    column = parse_column([short] * 20 + [long], "severity")
    assert list(column.problems) == [20]
    assert "at most 200,000 characters" in column.problems[20]
