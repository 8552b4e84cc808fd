"""The VBA that makes each definition a cell function, and describes it in the function wizard."""

from pertq_excel.excel.settings import UDF_MODULE
from pertq_excel.functions import definitions
from pertq_excel.functions.cells import FAILURE
from pertq_excel.functions.definition import Definition

# xlwings' own import replaces the module of this name, so the two never clash.
FUNCTIONS_MODULE = "xlwings_udfs"
WIZARD_MODULE = "pertq_wizard"
ADDIN_FILE = "pertq.xlam"

_LONGEST_DESCRIPTION = 255
_HEAD = """Attribute VB_Name = "{}"
'Written by pertq. `pertq excel repair` replaces this module.
Option Explicit
"""

_BORROW = f"""\
    'On a colleague's machine this workbook's Python may be missing; the add-in knows theirs.
    If server Is Nothing Then
        Set server = Application.Run("'" & Workbooks("{ADDIN_FILE}").Name & "'!XLPy")
    End If
"""

_ASK = f"""
Private Function pertq_ask(ByVal called As String, ByVal given As Variant, ByVal more As Variant)
    Dim server As Object, problem As String, values() As Variant, i As Long
    On Error Resume Next
    Set server = XLPy
    problem = Err.Description
{{borrow}}    On Error GoTo failed
    If server Is Nothing Then Err.Raise 1000, , problem

    'Assigning a range takes its values, so Python never has to call back into Excel.
    values = Array()
    If UBound(given) + UBound(more) > -2 Then ReDim values(0 To UBound(given) + UBound(more) + 1)
    For i = 0 To UBound(given)
        values(i) = given(i)
    Next i
    For i = 0 To UBound(more)
        values(UBound(given) + 1 + i) = more(i)
    Next i
    pertq_ask = server.CallUDF("{UDF_MODULE}", called, values)
    Exit Function
failed:
    pertq_ask = "{FAILURE} Python did not answer; run pertq excel doctor. " & Err.Description
End Function
"""

_WIZARD = """
Sub Auto_Open()
    Dim wasSaved As Boolean, wasAddin As Boolean
    On Error Resume Next
    wasSaved = ThisWorkbook.Saved
    wasAddin = ThisWorkbook.IsAddin
    'Excel refuses descriptions for a hidden workbook, which an add-in is.
    If wasAddin Then ThisWorkbook.IsAddin = False
{}    If wasAddin Then ThisWorkbook.IsAddin = True
    ThisWorkbook.Saved = wasSaved
End Sub

Private Sub pertq_describe(ByVal called As String, ByVal summary As String, ByVal notes As Variant)
    Dim target As String
    target = "'" & Replace(ThisWorkbook.Name, "'", "''") & "'!" & called
    If UBound(notes) < 0 Then
        Application.MacroOptions Macro:=target, Description:=summary, Category:="pertq"
    Else
        Application.MacroOptions Macro:=target, Description:=summary, Category:="pertq", _
            ArgumentDescriptions:=notes
    End If
End Sub
"""


def modules(addin: bool) -> dict[str, str]:
    """The source of each module by its name, with the line ends that VBA needs."""
    defined = definitions().values()
    bodies = {
        FUNCTIONS_MODULE: "".join(map(_wrapper, defined))
        + _ASK.format(borrow="" if addin else _BORROW),
        WIZARD_MODULE: _WIZARD.format("".join(map(_description, defined))),
    }
    return {
        name: (_HEAD.format(name) + body).replace("\n", "\r\n") for name, body in bodies.items()
    }


def _wrapper(definition: Definition) -> str:
    name, arguments = definition.name, definition.arguments
    declared = [
        f"ParamArray {a.name}()" if a.repeated else "Optional " * a.optional + a.name
        for a in arguments
    ]
    given = ", ".join(a.name for a in arguments if not a.repeated)
    # A ParamArray cannot be passed on as it is; CVar makes an ordinary array of it.
    more = next((f"CVar({a.name})" for a in arguments if a.repeated), "Array()")
    return (
        f"\nFunction {name}({', '.join(declared)})\n"
        f"Attribute {name}.VB_Description = {_quoted(definition.summary)}\n"
        f'    {name} = pertq_ask("{name}", Array({given}), {more})\n'
        "End Function\n"
    )


def _description(definition: Definition) -> str:
    notes = ",".join(f" _\n        {_quoted(a.description)}" for a in definition.arguments)
    summary = _quoted(definition.summary)
    return f'    pertq_describe "{definition.name}", {summary}, Array({notes})\n'


def _quoted(text: str) -> str:
    return '"' + text[:_LONGEST_DESCRIPTION].replace('"', '""') + '"'
