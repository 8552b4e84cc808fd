"""Correlation matrices as people write them: labelled or not, one-sided, in percent."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pertq.errors import InputError
from pertq.numerics.arrays import Array
from pertq.support.arguments import read_number, shown, tidy

MAX_CELLS = 1000
_ROUNDING = 1e-9
NEAREST = (
    "the nearest valid one comes from pertq.nearest_correlation(matrix), `pertq nearest FILE` "
    "or PERTNEAREST(range)"
)


class Matrix(NamedTuple):
    """Whole, symmetric and with ones on its diagonal."""

    values: Array
    names: tuple[str, ...] | None

    def for_cells(self, cells: Sequence[object]) -> Array:
        """In the order of these cells: by name if it has names, else as it stands."""
        if self.names is None:
            if (size := len(self.values)) != len(cells):
                raise InputError(
                    f"the correlation matrix is {size} by {size}, but there are {len(cells)} cells"
                )
            return self.values
        order = _order(self.names, [label_of(cell) for cell in cells], "the cells")
        return self.values[np.ix_(order, order)]

    def refuse_impossible(self) -> None:
        if (least := np.linalg.eigvalsh(self.values)[0]) < -_ROUNDING:
            raise InputError(
                "the correlation matrix is not positive semi-definite: its smallest eigenvalue is "
                f"{least:.3g}; {NEAREST}"
            )


def one_for_all(corr: float, cells: int) -> Array:
    if (least := 1 + (cells - 1) * corr) < -_ROUNDING:
        raise InputError(
            f"{cells} cells cannot all have the correlation {corr:g}: that matrix is not positive "
            f"semi-definite, with the smallest eigenvalue {least:.3g}; the nearest valid "
            f"correlation is -1/{cells - 1}"
        )
    return np.where(np.eye(cells, dtype=bool), 1.0, corr)


def read_matrix(given: Any) -> Matrix:
    """From rows, with or without labels; a data frame; a mapping of mappings; or one flat list."""
    rows, down, across = _parts(given)
    size = len(rows)
    if not 0 < size <= MAX_CELLS:
        raise InputError(f"a correlation matrix has 1 to {MAX_CELLS} rows, not {size}")
    lengths = [len(row) for row in rows]
    if lengths == list(range(size, 0, -1)) and all(row[0] in (1, 100) for row in rows):
        rows = [[None] * (size - len(row)) + row for row in rows]  # an upper triangle
    width = max(*lengths, len(across or ()))
    if down and across:
        order = _order(across, down, "its own rows")
    if width != size and lengths != list(range(size)):
        raise InputError(f"the correlation matrix must be square, not {size} by {width}")
    names = down or across
    titles = [shown(name) for name in names] if names else [str(i + 1) for i in range(size)]
    rows = [row + [None] * (size - len(row)) for row in rows]
    if down and across:
        rows = [[row[j] for j in order] for row in rows]
    values = np.array(
        [
            [_entry(value, titles[i], titles[j]) for j, value in enumerate(row)]
            for i, row in enumerate(rows)
        ]
    )
    return Matrix(_completed(values, titles), tuple(names) if names else None)


def _parts(given: Any) -> tuple[list[list[Any]], list[str] | None, list[str] | None]:
    """The entries, the names of the rows and the names of the columns."""
    if hasattr(given, "columns") and hasattr(given, "to_numpy"):
        rows = given.to_numpy().tolist()
        down, across = (
            None if list(axis) == list(range(len(axis))) else list(map(label_of, axis))
            for axis in (getattr(given, "index", ()), given.columns)
        )
        if not down and across and len(across) == len(rows) + 1:  # the names are its first column
            return _unlabelled([across, *rows])
        return rows, down, across
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        keys = list(dict.fromkeys([*given, *(key for row in given.values() for key in row)]))
        rows = [[given.get(a, {}).get(b) for b in keys] for a in keys]
        return rows, list(map(label_of, keys)), None
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple):
        raise InputError(f"corr must be a number or a matrix, not {shown(given)}")
    if all(isinstance(row, list | tuple | np.ndarray) for row in given):
        return _unlabelled([list(row) for row in given])
    size = round(len(given) ** 0.5)
    if size**2 != len(given):
        raise InputError(f"a list of {len(given)} correlations does not fill a square matrix")
    return [list(given[i * size : (i + 1) * size]) for i in range(size)], None, None


def _unlabelled(
    rows: list[list[Any]],
) -> tuple[list[list[Any]], list[str] | None, list[str] | None]:
    if len(rows) < 2 or not all(rows):
        return rows, None, None
    top, side = rows[0][1:], [row[0] for row in rows[1:]]
    has_top, has_side = (bool(line) and all(map(_is_word, line)) for line in (top, side))
    # Names may be numbers too. They are names if both edges agree and cannot be correlations.
    if top == side and not (_is_blank(top[0]) or is_number(rows[0][0])):
        diagonal = [row[i] for i, row in enumerate(rows[1:], 1) if i < len(row)]
        if any(map(_is_word, top)) or any(map(is_number, diagonal)):
            has_top = has_side = True
    if has_top and not has_side and _is_blank(rows[0][0]):
        has_side = True
    across = list(map(label_of, rows[0][has_side:])) if has_top else None
    down = [label_of(row[0]) for row in rows[has_top:]] if has_side else None
    return [row[has_side:] for row in rows[has_top:]], down, across


def _is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return tidy(value) in ("", "-", "—")
    return value is None or (isinstance(value, float) and value != value)


def is_number(value: Any) -> bool:
    try:
        _number(value)
    except InputError:
        return False
    return True


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and not _is_blank(value) and not is_number(value)


def _number(value: Any) -> float:
    """No correlation has thousands, so a comma is a decimal mark."""
    return read_number(value.replace(",", ".") if isinstance(value, str) else value, "it")


def label_of(value: object) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return "" if value is None else " ".join((f"{value:.0f}" if whole else str(value)).split())


def _entry(value: Any, row: str, column: str) -> float:
    if type(value) is float:
        return value
    try:
        return np.nan if _is_blank(value) else _number(value)
    except InputError:
        raise InputError(
            f"the correlation in row {row}, column {column} must be a number, not {shown(value)}"
        ) from None


def _order(names: Sequence[str], wanted: Sequence[str], others: str) -> list[int]:
    """Where each wanted name is. Letter case counts only where it tells two names apart."""
    folded = all(len({name.casefold() for name in own}) == len(set(own)) for own in (names, wanted))
    key = str.casefold if folded else str
    for own, whose in ((names, "the correlation matrix"), (wanted, others)):
        if twice := [name for name, count in Counter(own).items() if count > 1]:
            raise InputError(f"the name {shown(twice[0])} comes twice in {whose}")
    places, keys = {key(name): i for i, name in enumerate(names)}, set(map(key, wanted))
    causes = [
        f"{verb} {', '.join(map(shown, found[:5]))}{' and more' * (len(found) > 5)}"
        for verb, found in (
            ("has the unknown name", [name for name in names if key(name) not in keys]),
            ("lacks", [name for name in wanted if key(name) not in places]),
        )
        if found
    ]
    if causes:
        raise InputError(
            f"the correlation matrix does not match {others}: it {' and '.join(causes)}"
        )
    return [places[key(name)] for name in wanted]


def _completed(values: Array, titles: list[str]) -> Array:
    def refuse(wrong: Array, cause: str) -> None:
        for i, j in np.argwhere(wrong)[:1]:
            text = cause.format(f"{values[i, j]:.10g}", f"{values[j, i]:.10g}")
            raise InputError(f"the correlation in row {titles[i]}, column {titles[j]} {text}")

    own = np.eye(len(values), dtype=bool)
    above = np.triu(~own)
    for side in (above, above.T):
        if not np.nan_to_num(values[side]).any() and np.nan_to_num(values[side.T]).any():
            values = np.where(side & ~np.isnan(values.T), np.nan, values)  # zeros stand for blanks
            break
    values = np.where(np.isnan(values), values.T, values)
    refuse(np.isnan(values) & ~own, "is missing; write 0 for none")
    sizes = abs(values[~own & (values != 0)])
    if np.isnan(values[own]).all():
        unit = 100 if sizes.size and sizes.min() >= 1 and sizes.max() >= 2 else 1
    else:
        unit = 100 if (values[own] == 100).any() else 1
    values = np.where(np.isnan(values), unit, values)
    refuse(
        own & (abs(values - unit) > _ROUNDING * unit),
        f"is on the diagonal and must be {unit}, not {{}}",
    )
    cure = "; for percent, put 100 on the diagonal" * (unit == 1)
    refuse(abs(values) > unit * (1 + _ROUNDING), f"must lie from -{unit} to {unit}, not {{}}{cure}")
    if unit == 100 and sizes.size and sizes.max() < 1:
        refuse(~own & (values != 0), "is {}, but the diagonal is in percent; use one scale")
    refuse(
        abs(values - values.T) > _ROUNDING * unit,
        "is {}, but {} the other way round; the matrix must be symmetric",
    )
    return np.where(own, 1.0, (values + values.T) / (2 * unit)).clip(-1, 1)


def nearest_correlation(matrix: Any) -> Any:
    """The valid correlation matrix that is nearest to this one, in the sum of squared changes.

    It is found by Higham's alternating projections. A valid matrix comes back as it is.

    Args:
        matrix: Any matrix that `pertq.dependence` reads, though not positive semi-definite.

    Returns:
        An array; for a matrix with names, a mapping from each name to its row, by name.

    Examples:
        >>> nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])[0].round(4)
        array([1.    , 0.7607, 0.1573])
    """
    values, names = read_matrix(matrix)
    values = nearest(values)
    if names is None:
        return values
    rows = zip(names, values.tolist(), strict=True)
    return {name: dict(zip(names, row, strict=True)) for name, row in rows}


def nearest(values: Array) -> Array:
    if np.linalg.eigvalsh(values)[0] >= -_ROUNDING:
        return values
    shifted = values.copy()
    for _ in range(2000):
        sizes, vectors = np.linalg.eigh(shifted)
        valid = (vectors * sizes.clip(0)) @ vectors.T
        shifted += np.diag(miss := 1 - np.diag(valid))
        if abs(miss).max() < 1e-9:
            break
    valid /= np.sqrt(np.outer(np.diag(valid), np.diag(valid)))
    return np.where(np.eye(len(valid)), 1.0, (valid + valid.T) / 2).clip(-1, 1)
