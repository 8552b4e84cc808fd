"""The cell functions as xlwings imports them. A workbook names this module under `UDF Modules`."""

from collections.abc import Callable
from typing import Any

import xlwings

from pertq_excel.definitions import Definition, definitions


def _udf(definition: Definition) -> Callable[..., Any]:
    function = definition.as_function(__name__)
    for argument in definition.arguments:
        # Without these options a column would arrive as a row, and an error in K as no K.
        xlwings.arg(argument.name, doc=argument.description, ndim=2, err_to_str=True)(function)
    # Last, because each `arg` puts the category back to the default.
    udf: Callable[..., Any] = xlwings.func(category="pertq")(function)
    return udf


globals().update({name: _udf(definition) for name, definition in definitions().items()})
