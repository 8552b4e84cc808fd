import pickle

import pytest
from scipy import special

import pertq
from pertq.methods.catalogue import METHODS


def by_method(model, alpha, **options):
    return {row.method: row for row in model.compare(alpha, samples=20_000, **options)}


def test_every_method_has_a_row_with_its_signed_error():
    rows = by_method(pertq.Compound("lognormal(0, 2)", "poisson(100)"), "99.9%", step=1)
    assert {name.split()[0] for name in rows} == {"verified", *METHODS} - {"auto", "inversion"}
    assert rows["panjer"].value == 5849
    assert rows["perturbative order 3"].value == pytest.approx(5852.5535)
    assert "95% interval" in rows["monte-carlo"].note
    for row in rows.values():
        assert row.relative_error == pytest.approx(row.value / 5853.06011705 - 1, abs=1e-6)


def test_a_method_that_does_not_apply_says_why():
    rows = by_method(pertq.Compound("levy", "fixed(10)"), 0.99)
    assert rows["verified"].value == pytest.approx(50 / special.erfinv(0.01) ** 2)
    assert rows["mean-corrected"][1:3] == (None, None)
    assert "the mean is infinite" in rows["mean-corrected"].note
    assert (
        "no root"
        in by_method(pertq.Compound("pareto(0.2)", "poisson(9)"), 0.4)["omey-willekens"].note
    )


def test_a_portfolio():
    rows = by_method(pertq.Portfolio(dict.fromkeys("ab", ("pareto(1.5)", "poisson(5)"))), 0.99)
    assert "portfolio" in rows["panjer"].note
    assert abs(rows["asmussen-kroese"].relative_error) < 0.01


def test_quantiles_of_zero_and_beyond_a_float():
    assert {row[1:3] for row in pertq.Compound("levy", "poisson(0)").compare(0.9)} == {(0, 0)}
    table = pertq.Compound("pareto(0.001)", "poisson(5)").compare(0.9)
    assert all(row.value is None and "float" in row.note for row in table)


def test_the_table_prints_and_pickles():
    table = pertq.Compound("pareto(0.8)", "poisson(2)").compare(0.9, samples=1000)
    lines = str(table).splitlines()
    assert lines[0].split() == ["method", "quantile", "error", "note"]
    assert len(lines) == len(table) + 1
    assert pickle.loads(pickle.dumps(table)) == table


@pytest.mark.parametrize(("alpha", "options"), [([0.9, 0.99], {}), (2, {}), (0.9, {"seed": -1})])
def test_bad_arguments_are_no_row(alpha, options):
    with pytest.raises(pertq.InputError):
        pertq.Compound("levy", "poisson(5)").compare(alpha, **options)


def test_simulations_stop_at_the_tables_precision_or_its_budget():
    *_, plain, conditional = pertq.Compound("levy", "fixed(10)").compare(0.99)
    low, high = map(float, conditional.note.split()[2::2])
    assert 1e-4 < (high - low) / 2 / conditional.value < 1.3e-3
    assert abs(plain.relative_error) < 0.1
    rows = {row.method: row for row in pertq.Compound("levy", "poisson(1e5)").compare(0.999)}
    assert rows["monte-carlo"].note.endswith("set samples=20000")
