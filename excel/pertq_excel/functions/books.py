"""From ranges of risk cells, covers, names and correlations to their portfolio."""

from typing import Any

import numpy as np

import pertq
from pertq import InputError
from pertq.formulas import Array
from pertq.frontend import recent_model, shown
from pertq_excel.functions import cells
from pertq_excel.functions.ranges import side_by_side

_NOTHING = np.array(None)


def risk_cells(sevs: Array, freqs: Array, covers: Array = _NOTHING) -> dict[int, tuple[str, ...]]:
    """The specs of each row by its place, counted from 1, without the empty rows."""
    rows: dict[int, tuple[str, ...]] = {}
    for place, (sev, freq, cover) in enumerate(
        side_by_side(sevs=sevs, freqs=freqs, covers=covers), 1
    ):
        if sev is not None:
            rows[place] = sev, freq or "", cover or ""
        elif freq is not None or (cover is not None and covers.size > 1):
            raise InputError(f"sevs is blank in cell {place}; fill it in or clear the row")
    if not rows:
        raise InputError("sevs and freqs are blank; fill in at least one row")
    return rows


def is_one_total(sevs: Array, freqs: Array, *others: Array) -> bool:
    """Whether the arguments are one model and no more, as opposed to a range of risk cells."""
    return bool(sevs.size == freqs.size == 1) and all(map(is_blank, others))


def is_blank(held: Array) -> bool:
    return all(value is None for value in held.flat)


def portfolio(
    rows: dict[int, tuple[str, ...]],
    places: int,
    dependence: Array = _NOTHING,
    names: dict[int, str] | None = None,
    pairs: Array = _NOTHING,
    label: str = "{}",
) -> pertq.Portfolio:
    """Of the filled `rows` of so many `places`. One without a name has its place in `label`."""
    models: dict[str, Any] = {}
    for place, specs in rows.items():
        if (name := (names or {}).get(place) or label.format(place)) in models:
            raise InputError(f"two risk cells are called {shown(name)}; rename one")
        try:
            models[name] = recent_model(*specs)
        except InputError as error:
            raise InputError(f"cell {shown(name)}: {error}") from None
    chosen = _dependence(dependence, [place - 1 for place in rows], places, by_name=bool(names))
    if not is_blank(pairs):
        empty = [name for place, name in (names or {}).items() if place not in rows]
        chosen = _with_pairs(chosen or pertq.dependence("gaussian(0)"), list(models), empty, pairs)
    book = recent_model(pertq.Portfolio(models, chosen))
    assert isinstance(book, pertq.Portfolio)
    return book


def _dependence(
    held: Array, filled: list[int], places: int, by_name: bool
) -> pertq.Dependence | None:
    if (given := number_or_matrix(held)) is None:
        return None
    chosen = (
        pertq.dependence(given) if isinstance(given, str) else pertq.dependence("gaussian", given)
    )
    corr = chosen.parameters.get("corr")
    if not isinstance(corr, np.ndarray) or (by_name and _has_names(chosen)):
        return chosen
    # The matrix may have places for rows that are empty for now.
    return _with_matrix(chosen, corr[np.ix_(filled, filled)] if len(corr) == places else corr)


def _with_matrix(chosen: pertq.Dependence, corr: Array) -> pertq.Dependence:
    return pertq.dependence(chosen.name, **chosen.parameters | {"corr": corr})


def _has_names(chosen: pertq.Dependence) -> bool:
    return chosen != _with_matrix(chosen, chosen.parameters["corr"])


def _with_pairs(
    chosen: pertq.Dependence, names: list[str], empty: list[str], pairs: Array
) -> pertq.Dependence:
    """A pair with a row that is `empty` for now is passed over."""
    if np.atleast_2d(pairs).shape[1] != 3:
        raise InputError("pairs must have three columns: two names and their correlation")
    if np.ndim(chosen.parameters.get("corr", [])):
        raise InputError('pairs need a copula with one correlation for the rest, as "t(0.3, df=4)"')
    own: dict[frozenset[str], float] = {}
    for *two, given in (row for row in np.atleast_2d(pairs) if not is_blank(row)):
        texts = ["" if name is None else cells.text(name, "a pair's name") for name in two]
        pair = f"the pair {shown(texts[0], 30)} and {shown(texts[1], 30)}"
        if not all(texts) or given is None:
            raise InputError(f"{pair} needs two names and a correlation; fill it in or clear it")
        both = frozenset(_named(text, names + empty, pair) for text in texts)
        if len(both) == 1:
            raise InputError(f"{pair} needs two different risk cells")
        if not abs(value := cells.number(given, f"the correlation of {pair}")) <= 1:
            raise InputError(f"the correlation of {pair} must lie from -1 to 1, not {value:g}")
        if own.setdefault(both, value) != value:
            raise InputError(f"{pair} comes twice, with {own[both]:g} and {value:g}; clear one")
    corr = np.where(np.eye(len(names)), 1.0, chosen.parameters["corr"])
    for both, value in own.items():
        if both.issubset(names):
            i, j = map(names.index, both)
            corr[i, j] = corr[j, i] = value
    return _with_matrix(chosen, corr)


def _named(text: str, names: list[str], pair: str) -> str:
    """Letter case counts only where it tells two names apart."""
    alike = [text] if text in names else [n for n in names if n.casefold() == text.casefold()]
    if len(alike) != 1:
        raise InputError(
            f"{pair}: no risk cell is called {shown(text, 30)}; mend or clear the pair"
        )
    return alike[0]


def number_or_matrix(given: Array) -> Any:
    """What one cell holds, or the rows of a range; None if all is blank."""
    held = np.atleast_2d(np.asarray(given, object))
    return held.item() if held.size == 1 else without_blank_lines(held) or None


def without_blank_lines(held: Array) -> list[list[Any]]:
    """A square matrix without each row and column of the same number that are both blank."""
    if held.shape[0] != held.shape[1]:
        return list(held.tolist())
    filled = np.not_equal(held, np.array(None))
    kept = (filled | filled.T).any(axis=0)
    return list(held[np.ix_(kept, kept)].tolist())
