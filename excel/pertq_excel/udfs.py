"""The cell functions as xlwings imports them. A workbook names this module under `UDF Modules`."""

from collections.abc import Callable
from typing import Any

import xlwings

from pertq_excel.functions import definitions
from pertq_excel.functions.definition import Definition


def _as_rows(result: Any) -> Any:
    if not isinstance(result, list):
        return [[result]]
    return result if isinstance(result[0], list) else [result]


def _udf(definition: Definition) -> Callable[..., Any]:
    # The default converter would make a row of a column, and a blank of an error in K. It also
    # takes nearly as long over a cell as pertq takes over a quantile.
    function = xlwings.ret("raw")(definition.as_function(__name__, _as_rows))
    for argument in definition.arguments:
        xlwings.arg(argument.name, "raw", doc=argument.description)(function)
    # Last, because each `arg` puts the category back to the default.
    udf: Callable[..., Any] = xlwings.func(category="pertq")(function)
    return udf


globals().update({name: _udf(definition) for name, definition in definitions().items()})
