"""Plays the VBA's part on Windows: starts the COM server through xlwings' DLL, and calls it.

The arguments are built by hand, since pywin32's client turns any error value into "omitted".
"""

import ctypes
import os
from ctypes import byref, c_double, c_long, c_short, c_uint, c_ushort, c_void_p, c_wchar_p
from itertools import product
from pathlib import Path

from excel.excel_host import OMITTED
from pertq_excel.excel.settings import read_settings
from pertq_excel.functions import definitions

EMPTY, INTEGER, DOUBLE, TEXT, ERROR, BOOLEAN, VARIANT = 0, 3, 5, 8, 10, 11, 12
ARRAY, BY_REFERENCE = 0x2000 | VARIANT, 0x4000
_GET_IDS_OF_NAMES, _INVOKE = 5, 6  # places among the methods of IDispatch


class Variant(ctypes.Structure):
    class Value(ctypes.Union):
        _fields_ = (
            ("pointer", c_void_p),
            ("double", c_double),
            ("integer", c_long),
            ("boolean", c_short),
            ("size", c_void_p * 2),
        )

    _anonymous_ = ("value",)
    _fields_ = (("kind", c_ushort), ("reserved", c_ushort * 3), ("value", Value))


class Parameters(ctypes.Structure):
    _fields_ = (("values", c_void_p), ("names", c_void_p), ("count", c_uint), ("named", c_uint))


def _ole(name, *arguments):
    function = getattr(ctypes.windll.oleaut32, name)
    function.restype = c_void_p
    return function(*arguments)


def _array(elements, sizes, first):
    bounds = (c_long * (2 * len(sizes)))(*(n for size in sizes for n in (size, first)))
    array = _ole("SafeArrayCreate", VARIANT, len(sizes), bounds)
    places = product(*(range(first, first + size) for size in sizes))
    for place, element in zip(places, elements, strict=True):
        index = (c_long * len(sizes))(*place)
        _ole("SafeArrayPutElement", c_void_p(array), index, byref(encoded(element)))
    return array


def encoded(value):
    """A list of rows is a range. A large negative integer is an error, as xlwings sees one."""
    if isinstance(value, list):
        cells = [cell for row in value for cell in row]
        return Variant(ARRAY, pointer=_array(cells, [len(value), len(value[0])], 1))
    if isinstance(value, str):
        return Variant(TEXT, pointer=_ole("SysAllocString", value))
    if isinstance(value, bool):
        return Variant(BOOLEAN, boolean=-value)
    if isinstance(value, int) and value < -2e9:
        return Variant(ERROR, integer=value)
    return Variant(EMPTY) if value is None else Variant(DOUBLE, double=value)


def decoded(variant):
    if variant.kind == TEXT:
        return ctypes.wstring_at(variant.pointer)
    if variant.kind != ARRAY:
        plain = {DOUBLE: variant.double, INTEGER: variant.integer, BOOLEAN: bool(variant.boolean)}
        return plain[variant.kind]
    array, last, element = c_void_p(variant.pointer), c_long(), Variant()
    dimensions = ctypes.windll.oleaut32.SafeArrayGetDim(array)

    def part(*place):
        if len(place) == dimensions:
            _ole("SafeArrayGetElement", array, (c_long * dimensions)(*place), byref(element))
            return decoded(element)
        _ole("SafeArrayGetUBound", array, len(place) + 1, byref(last))
        return [part(*place, index) for index in range(last.value + 1)]

    return part()


class Server:
    """That of a workbook's settings."""

    def __init__(self, book):
        held = read_settings(book.read_bytes())
        python = Path(os.path.expandvars(held["Interpreter_Win"]))
        dlls = (folder / f"xlwings64-{held['Made with xlwings']}.dll" for folder in python.parents)
        self._dll = ctypes.WinDLL(str(next(filter(Path.exists, dlls))))
        paths = f"false;{book};{book};;;;".replace("\\", "\\\\")
        self._command = (
            f'cmd.exe  /K ""{python}" -B -c "import sys, os;import xlwings.utils;'
            f'xlwings.utils.prepare_sys_path(\\"{paths}\\");import xlwings; '
            "xlwings.serve('$(CLSID)')\"\""
        ).encode("mbcs")
        self._module = held["UDF Modules"]
        ctypes.windll.ole32.CoInitialize(None)
        self._object, self._call_udf = c_void_p(self._activate(1)), c_long()
        name = c_wchar_p("CallUDF")
        self._dispatch(_GET_IDS_OF_NAMES, bytes(16), byref(name), 1, 0, byref(self._call_udf))

    def _activate(self, mode):
        result = Variant()
        failed = self._dll.XLPyDLLActivateAuto(byref(result), self._command, mode)
        assert not failed, decoded(result)
        return result.pointer

    def _dispatch(self, method, *arguments):
        methods = ctypes.cast(self._object, ctypes.POINTER(ctypes.POINTER(c_void_p)))[0]
        prototype = ctypes.WINFUNCTYPE(ctypes.HRESULT, *[c_void_p] * (1 + len(arguments)))
        prototype(methods[method])(self._object, *arguments)

    def call(self, name, *given):
        given += tuple(OMITTED for a in definitions()[name].arguments[len(given) :] if a.optional)
        array, result = c_void_p(_array(given, [len(given)], 0)), Variant()
        values = Variant(ARRAY | BY_REFERENCE, pointer=ctypes.addressof(array))
        last_first = (Variant * 3)(values, encoded(name), encoded(self._module))
        member = self._call_udf.value
        parameters = Parameters(ctypes.addressof(last_first), None, 3, 0)
        self._dispatch(
            _INVOKE, member, bytes(16), 0, 1, byref(parameters), byref(result), None, None
        )
        return decoded(result)

    def stop(self):
        self._activate(-1)
