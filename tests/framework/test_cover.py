"""The terms of a cover, its spec, and what is said about bad ones."""

import pickle

import numpy as np
import pytest

import pertq
from pertq import Cover

MODEL = pertq.Compound("lognormal(0, 1)", "poisson(3)")


@pytest.mark.parametrize(
    "spec",
    [
        "cover(1m, 4m, reinstatements=[1, 0.5])",
        " COVER(Attachment=1000k; limit=4m; reinstatements=[100%; 0,5]) ",
        "cover(1e6, 4e6, 0, 12m, 100%, [1, 0.5])",
    ],
)
def test_specs(spec):
    cover = Cover(attachment=1e6, limit=4e6, reinstatements=[1, 0.5])
    assert Cover(spec) == cover == Cover(str(cover)) == pickle.loads(pickle.dumps(cover))
    assert hash(Cover(spec)) == hash(cover)
    assert (cover.annual_limit, cover.reinstatements) == (12e6, (1, 0.5))


def test_no_reinstatement_allows_the_limit_once():
    assert Cover("cover(limit=5, reinstatements=[])").annual_limit == 5
    assert str(Cover(limit=5, reinstatements=[])) == "cover(limit=5, reinstatements=[])"


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("cover(-1)", "attachment must be a number of at least 0, not -1"),
        ("cover(limit=-1)", "limit must be"),
        ("cover(annual_deductible=-1)", "annual_deductible must be"),
        ("cover(annual_limit=-1)", "annual_limit must be"),
        ("cover(share=0)", r"share must be a number in \(0, 1\]"),
        ("cover(share=80)", "share must be"),
        ("cover(reinstatements=[1])", "reinstatements need a limit"),
        ("cover(limit=5, annual_limit=5, reinstatements=[1])", "annual_limit 5 is at odds.* 10"),
        ("cover(limit=5, reinstatements=[1, -1])", "reinstatements at position 2"),
        ("cover(limit=5, reinstatements=[100, 50])", "for 100% write 1"),
        ("cover(limit=5, reinstatements=2)", "lists their premium rates"),
        ("cover(limit=[5])", "limit takes one number"),
        ("cover(deductible=5)", "has no parameter 'deductible'"),
        ("cover(poisson(3))", "numbers, not distributions"),
        ("layer(1, 2)", "must be a spec such as"),
        ("4m xs 1m", "must be a spec such as"),
        ("cover(1, 2) + cover(3, 4)", "only net, ceded and price take a tower"),
        (["cover(1, 2)"], "only net, ceded and price take a list"),
        (None, "must be a Cover or a spec"),
    ],
)
def test_bad_terms_are_named(spec, cause):
    with pytest.raises(pertq.InputError, match=cause):
        MODEL.premium(spec)


def test_bad_arrays_are_named():
    with pytest.raises(pertq.InputError, match=r"limit must be .* not nan at index 1"):
        Cover(limit=[1, np.nan])
    with pytest.raises(pertq.InputError, match="do not broadcast"):
        Cover([1, 2], [1, 2, 3])
    with pytest.raises(pertq.InputError, match="either a spec or the terms"):
        Cover("cover(1)", 5)
    with pytest.raises(pertq.InputError, match="do not broadcast"):
        MODEL.net([Cover([1, 2], 1), Cover([5, 6, 7], 1)])


def test_a_cover_keeps_its_own_arrays():
    limits = np.array([1.0, 2.0])
    cover = Cover(limit=limits)
    limits[0] = cover.limit[1] = 9
    assert cover.limit.tolist() == [1, 2]


def test_derived_totals_are_values():
    for total in MODEL.ceded("cover(1, 2, 1)"), MODEL.net(["cover(1, 2, 1)", "cover(3)"]):
        again = pickle.loads(pickle.dumps(total))
        assert (again, hash(again), again.mean()) == (total, hash(total), total.mean())
    assert repr(MODEL.net("cover(1)")).endswith(".net(Cover(attachment=1))")
