"""The UNO component that Calc calls. `settings.json`, written at installation, describes it."""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import Any

import uno  # type: ignore[import-not-found]
import unohelper  # type: ignore[import-not-found]

from .disguises import Doubt, Survey, may_be_disguised
from .families import fitted_to
from .link import Link, WorkerError

_SETTINGS = json.loads(Path(__file__).with_name("settings.json").read_text(encoding="utf-8"))
_FUNCTIONS: dict[str, Any] = _SETTINGS["functions"]
_SERVICE: str = _SETTINGS["service"]
_SERVICES = (_SERVICE, "com.sun.star.sheet.AddIn")
# Calls that follow each other this closely, in seconds, belong to one recalculation.
_SAME_RECALCULATION = 0.1


def _implementing(*interfaces: str) -> Any:
    return type("Base", (unohelper.Base, *map(uno.getClass, interfaces)), {})


class _Surveys(_implementing("com.sun.star.util.XModifyListener")):  # type: ignore[misc]
    """Keeps a costly survey for one recalculation, whose time would otherwise be quadratic.

    Calc may recalculate before it announces a change, so a kept survey can be out of date. That is
    why one also expires after a pause, and why a cheap one is never kept.
    """

    def __init__(self) -> None:
        self.last_call = 0.0
        self._document: Any = None
        self._surveys: dict[str, Survey] = {}

    def of(self, document: Any, function: str) -> Survey:
        if document != self._document:
            if self._document is not None:
                self._document.removeModifyListener(self)
            document.addModifyListener(self)
            self._document, self._surveys = document, {}
        if function not in self._surveys or not self._surveys[function].is_costly:
            self._surveys[function] = Survey(document, function)
        return self._surveys[function]

    def expire(self) -> None:
        if time.monotonic() - self.last_call > _SAME_RECALCULATION:
            self._surveys = {}

    def modified(self, event: Any) -> None:
        self._surveys = {}

    def disposing(self, event: Any) -> None:
        self._document, self._surveys = None, {}


_link, _surveys = Link(_SETTINGS["python"]), _Surveys()


def _call(name: str, document: Any, arguments: list[Any]) -> Any:
    _surveys.expire()
    try:
        if any(map(may_be_disguised, arguments)):
            arguments = _surveys.of(document, name).unmask(arguments)
        result = _link.call(name, arguments)
        is_list = name == "PERTLIST" and isinstance(result, list)
        return fitted_to(document, result) if is_list else result
    except Doubt as doubt:
        described = _FUNCTIONS[name]["arguments"]
        argument = described[min(doubt.args[0], len(described) - 1)]["name"]
        return (
            f"#PERTQ! {argument} is 0 or blank, and Calc does not say which; "
            'add &"" to it, or give it as a range such as B2:B2'
        )
    except WorkerError as error:
        return f"#PERTQ! {error}"
    except Exception as error:  # Calc would show #VALUE! and drop the message
        return f"#PERTQ! the add-in met a fault: {error!r}"
    finally:
        _surveys.last_call = time.monotonic()


def _method(name: str) -> Any:
    repeated = any(argument["repeated"] for argument in _FUNCTIONS[name]["arguments"])

    def method(self: Any, document: Any, *given: Any) -> Any:
        result = _call(name, document, [*given[:-1], *(given[-1] or ())] if repeated else [*given])
        return tuple(map(tuple, result)) if isinstance(result, list) else ((result,),)

    return method


class _Descriptions:
    """What Calc asks of an add-in besides its functions."""

    def __init__(self) -> None:
        self._locale = uno.createUnoStruct("com.sun.star.lang.Locale", "en", "US", "")

    def getServiceName(self) -> str:
        return _SERVICE

    def setLocale(self, locale: Any) -> None:
        """The functions speak English everywhere."""

    def getLocale(self) -> Any:
        return self._locale

    def getProgrammaticFuntionName(self, name: str) -> str:  # so spelt in XAddIn
        return name

    def getDisplayFunctionName(self, name: str) -> str:
        return name

    def getFunctionDescription(self, name: str) -> Any:
        return _FUNCTIONS[name]["summary"]

    # Argument 0 is the document, which Calc supplies and the wizard hides.
    def getDisplayArgumentName(self, name: str, position: int) -> Any:
        return _FUNCTIONS[name]["arguments"][position - 1]["name"]

    def getArgumentDescription(self, name: str, position: int) -> Any:
        return _FUNCTIONS[name]["arguments"][position - 1]["description"]

    def getProgrammaticCategoryName(self, name: str) -> str:
        return "Add-In"

    getDisplayCategoryName = getProgrammaticCategoryName

    def getCompatibilityNames(self, name: str) -> Any:
        return (uno.createUnoStruct("com.sun.star.sheet.LocalizedName", self._locale, name),)


def _create(context: Any) -> Any:
    """Builds the class late: our interface is unknown while the extension is being registered."""
    base = _implementing(
        "com.sun.star.sheet.XAddIn",
        "com.sun.star.sheet.XCompatibilityNames",
        "com.sun.star.lang.XServiceName",
        _SETTINGS["interface"],
    )
    return type("AddIn", (_Descriptions, base), {name: _method(name) for name in _FUNCTIONS})()


g_ImplementationHelper = unohelper.ImplementationHelper()
g_ImplementationHelper.addImplementation(_create, _SERVICE, _SERVICES)
