"""Drives a running LibreOffice for the tests. Runs in the Python that has UNO, not in pytest's."""

import json
import sys
import time
import traceback

import uno
from com.sun.star.beans import PropertyValue
from com.sun.star.connection import NoConnectException
from com.sun.star.lang import DisposedException

ERROR_RESULTS = 4  # com.sun.star.sheet.FormulaResult.ERROR


def properties(**values):
    return tuple(PropertyValue(Name=name, Value=value) for name, value in values.items())


class Driver:
    def __init__(self, pipe):
        local = uno.getComponentContext()
        resolver = local.ServiceManager.createInstance("com.sun.star.bridge.UnoUrlResolver")
        deadline = time.monotonic() + 120
        while True:
            try:
                context = resolver.resolve(f"uno:pipe,name={pipe};urp;StarOffice.ComponentContext")
                break
            except NoConnectException:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)
        self.services = context.ServiceManager
        self.desktop = self.services.createInstance("com.sun.star.frame.Desktop")
        self.document = None

    def open(self, url="private:factory/scalc"):
        if self.document:
            self.document.close(True)
        self.document = self.desktop.loadComponentFromURL(url, "_blank", 0, properties(Hidden=True))

    def save(self, url, kind):
        self.document.storeToURL(url, properties(FilterName=kind))

    def cells(self, address):
        name, _, area = address.rpartition("!")
        sheets = self.document.Sheets
        return (sheets.getByName(name) if name else sheets[0]).getCellRangeByName(area)

    def type(self, address, text):
        """As at the keyboard: in the locale's own number format and separators."""
        self.cells(address).FormulaLocal = text

    def fill(self, address, rows):
        self.cells(address).setFormulaArray(rows)

    def array_formula(self, address, formula):
        self.cells(address).setArrayFormula(formula)

    def name(self, name, content):
        self.document.NamedRanges.addNewByName(name, content, self.cells("A1").CellAddress, 0)

    def add_sheet(self, name):
        self.document.Sheets.insertNewByName(name, self.document.Sheets.Count)

    def move(self, area, target):
        """As by cut and paste."""
        source = self.cells(area)
        source.Spreadsheet.moveRange(self.cells(target).CellAddress, source.RangeAddress)

    def insert_rows(self, area):
        self._change_rows(area, "insertByIndex")

    def delete_rows(self, area):
        self._change_rows(area, "removeByIndex")

    def _change_rows(self, area, action):
        cells = self.cells(area)
        getattr(cells.Spreadsheet.Rows, action)(cells.RangeAddress.StartRow, cells.Rows.Count)

    def values(self, address):
        return self.cells(address).getDataArray()

    def shown(self, address):
        return self.cells(address).String

    def choices(self, address):
        """What the cell's drop-down list offers."""
        source = self.cells(address).Validation.getFormula1()
        self.array_formula("Z100", f'=TEXTJOIN("|";1;{source})')
        offered = self.shown("Z100").split("|")
        self.array_formula("Z100", "")
        return offered

    def recalculate(self):
        self.document.calculateAll()

    def contents(self):
        contents = {}
        for sheet in self.document.Sheets:
            cursor = sheet.createCursor()
            cursor.gotoEndOfUsedArea(True)
            contents[sheet.Name] = cursor.getDataArray()
        return contents

    def error_cells(self):
        found = (sheet.queryFormulaCells(ERROR_RESULTS) for sheet in self.document.Sheets)
        return [ranges.RangeAddressesAsString for ranges in found if ranges.Count]

    def wizard(self, name):
        functions = self.services.createInstance("com.sun.star.sheet.FunctionDescriptions")
        entry = {field.Name: field.Value for field in functions.getByName(name)}
        return entry["Description"], [[a.Name, a.Description] for a in entry["Arguments"] or ()]

    def quit(self):
        try:
            if self.document:
                self.document.close(True)
            self.desktop.terminate()
        except DisposedException:
            return


if __name__ == "__main__":
    driver = Driver(sys.argv[1])
    for line in sys.stdin:
        action, arguments = json.loads(line)
        try:
            reply = {"result": getattr(driver, action)(*arguments)}
        except Exception:
            reply = {"error": traceback.format_exc()}
        print(json.dumps(reply), flush=True)
