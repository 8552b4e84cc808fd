"""Stands where Excel would: xlwings' real Windows code, with pywin32 replaced, in its own process.

Off Windows xlwings' decorators do nothing, so a test through a plain import would prove nothing.
"""

import atexit
import ctypes
import datetime
import pickle
import subprocess
import sys
import traceback
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

# What COM hands Python for an argument that is left out, and for error cells.
OMITTED = -2147352572
NOT_AVAILABLE, DIVISION_BY_ZERO, SPILL = -2146826246, -2146826281, -2146826243

_RANGE_INTERFACE = "{00020846-0000-0000-C000-000000000046}"
_PYWIN32 = (
    "pythoncom pywintypes win32api win32con win32event win32gui win32process win32timezone "
    "win32com win32com.client win32com.server win32com.server.dispatcher win32com.server.policy "
    "win32com.server.util"
)


def reference(value):
    """An argument that refers to cells: one value, or a list of rows."""
    return {"Value": tuple(map(tuple, value)) if isinstance(value, list) else value}


def column(*values):
    return reference([[value] for value in values])


class Excel:
    """The test's end. `module` is what a workbook has under UDF Modules."""

    def __init__(self, module="pertq_excel.udfs", environment=None):
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__, module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
        )
        self.vba, self.wizard = self._reply()

    def call(self, name, *arguments):
        pickle.dump((name, arguments), self._process.stdin)
        self._process.stdin.flush()
        return self._reply()

    def _reply(self):
        reply, error = pickle.load(self._process.stdout)
        assert not error, error
        return reply

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate(timeout=30)


class Server:
    """xlwings' end. It patches modules for good, so it needs a process to itself."""

    def __init__(self, module):
        if sys.platform == "win32":  # there the first import already takes pywin32
            _replace_pywin32()
        import xlwings

        if sys.platform != "win32":
            _replace_pywin32()
        from xlwings import _xlwindows

        atexit.unregister(_xlwindows.cleanup)  # it would run taskkill
        from xlwings import com_server, udfs

        xlwings.engines.add(xlwings.Engine(impl=_xlwindows.engine))
        xlwings.func, xlwings.arg, xlwings.ret = udfs.xlfunc, udfs.xlarg, udfs.xlret
        # These would ask Excel which application a range belongs to.
        xlwings.App.engine = xlwings.engines["excel"]
        _xlwindows.Book.app = SimpleNamespace(pid=0)
        _xlwindows.Sheet.book = _xlwindows.Book(None)
        self._module, self._server, self.wizard = module, com_server.XLPython(), {}

        book = MagicMock(Name="book.xlsm")
        book.Application.Version = "16.0"
        book.Application.MacroOptions = self._describe
        book.VBProject.VBComponents.Import = self._import
        udfs.import_udfs(module, book)

    def _describe(self, macro, **options):
        self.wizard[macro.rpartition("!")[2]] = options

    def _import(self, path):
        self.vba = Path(path).read_text()

    def call(self, name, arguments):
        """As the generated VBA calls: with every argument that it declares."""
        declared = self.vba.partition(f"Function {name}(")[2].partition("\n")[0]
        count = 0 if declared == ")" else declared.count(",") + ("ParamArray" not in declared)
        passed = [_as_com(a) for a in arguments] + [OMITTED] * (count - len(arguments))
        return self._server.CallUDF(self._module, name, passed, None, None)


def _as_com(argument):
    if not isinstance(argument, dict):
        return argument
    value = argument["Value"]
    rows, columns = (len(value), len(value[0])) if isinstance(value, tuple) else (1, 1)
    size = {"Rows": SimpleNamespace(Count=rows), "Columns": SimpleNamespace(Count=columns)}
    size["Count"] = rows * columns
    return SimpleNamespace(Value=value, _oleobj_=_RangeType(), Worksheet=0, Row=1, Column=1, **size)


class _RangeType:
    iid = _RANGE_INTERFACE

    def GetTypeInfo(self):
        return self

    GetTypeAttr = GetTypeInfo


def _replace_pywin32():
    for name in _PYWIN32.split():
        sys.modules[name] = MagicMock(__file__=name)
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(sys.modules[parent], child, sys.modules[name])
    ctypes.oledll = ctypes.windll = ctypes.PyDLL = MagicMock()
    types = sys.modules["pywintypes"]
    types.TimeType, types.IID, types.com_error = datetime.datetime, str, OSError
    sys.modules["win32com.server.util"].unwrap = _not_wrapped


def _not_wrapped(value):
    raise ValueError("not a wrapped Python object")


def _serve(module):
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    server = Server(module)
    reply = (server.vba, server.wizard), None
    while True:
        pickle.dump(reply, replies)
        replies.flush()
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            reply = server.call(*request), None
        except Exception:
            reply = None, traceback.format_exc()


if __name__ == "__main__":
    _serve(sys.argv[1])
