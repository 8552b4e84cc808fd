"""The VBA that makes each definition a cell function, and describes it in the function wizard."""

from pertq_excel.excel.settings import UDF_MODULE
from pertq_excel.functions import definitions
from pertq_excel.functions.cells import FAILURE
from pertq_excel.functions.definition import Definition

# xlwings' own import replaces the module of this name, so the two never clash.
FUNCTIONS_MODULE = "xlwings_udfs"
WIZARD_MODULE = "pertq_wizard"
WAITING_MODULE = "pertq_waiting"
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

_WAITING = """Option Private Module

Private Declare PtrSafe Function CoRegisterMessageFilter Lib "ole32" _
    (ByVal newFilter As LongPtr, ByRef oldFilter As LongPtr) As Long
Private excelFilter As LongPtr

'It is Excel's message filter that asks about "an OLE action" when a call takes a minute.
Sub pertq_wait()
    If excelFilter = 0 Then CoRegisterMessageFilter 0, excelFilter
End Sub

Sub pertq_resume()
    Dim noFilter As LongPtr
    If excelFilter <> 0 Then CoRegisterMessageFilter excelFilter, noFilter
    excelFilter = 0
End Sub
"""

_ASK = f"""
Private Function pertq_ask(ByVal called As String, ByVal given As Variant, ByVal more As Variant)
    Dim server As Object, problem As String, values() As Variant, i As Long, k As Long
    Dim answered As Boolean
    On Error GoTo failed
    values = Array()
    If UBound(given) + UBound(more) > -2 Then ReDim values(0 To UBound(given) + UBound(more) + 1)
    'Assigning a range takes its values, so Python never has to call back into Excel.
    For i = 0 To UBound(values)
        If i <= UBound(given) Then
            values(i) = given(i)
            If TypeName(given(i)) = "Range" Then problem = pertq_fault(given(i), values(i))
        Else
            k = i - UBound(given) - 1
            values(i) = more(k)
            If TypeName(more(k)) = "Range" Then problem = pertq_fault(more(k), values(i))
        End If
        If problem <> "" Then
            pertq_ask = "{FAILURE} argument " & (i + 1) & problem
            Exit Function
        End If
    Next i

    On Error Resume Next
    Set server = XLPy
    problem = Err.Description
{{borrow}}    If Not server Is Nothing Then
        pertq_wait
        Err.Clear
        pertq_ask = server.CallUDF("{UDF_MODULE}", called, values)
        problem = Err.Description
        answered = (Err.Number = 0)
        pertq_resume
    End If
    If answered Then Exit Function
failed:
    If problem = "" Then problem = Err.Description
    pertq_ask = "{FAILURE} Python did not answer; run pertq excel doctor. " & problem
End Function

'What is wrong with a range whose values are `held`, if anything. They are of its first area only.
Private Function pertq_fault(ByVal area As Object, ByRef held As Variant) As String
    If area.Areas.Count > 1 Then
        pertq_fault = " is several ranges; give one, or join them with VSTACK"
    ElseIf pertq_pending(area, held) Then
        pertq_fault = " is not calculated yet; press F9"
    End If
End Function

'Excel also calls a function before its arguments are calculated, and calls it again afterwards.
'Until then a cell with a formula is empty, which it never is once it has been calculated.
Private Function pertq_pending(ByVal area As Object, ByRef held As Variant) As Boolean
    Dim formulas As Variant, i As Long, j As Long
    If Not IsNull(area.HasFormula) Then
        If Not area.HasFormula Then Exit Function
    End If
    If Not IsArray(held) Then
        pertq_pending = IsEmpty(held)
        Exit Function
    End If
    formulas = area.Formula
    For j = 1 To UBound(held, 2)
        For i = 1 To UBound(held, 1)
            If IsEmpty(held(i, j)) Then pertq_pending = Left(formulas(i, j), 1) = "="
            If pertq_pending Then Exit Function
        Next i
    Next j
End Function
"""

# A workbook stores the path of the add-in that it was saved with, which a colleague lacks.
ADDIN_EVENTS = f"""
Private WithEvents host As Application

Private Sub Workbook_Open()
    Dim book As Workbook
    Set host = Application
    For Each book In Workbooks
        pertq_relink book
    Next book
End Sub

Private Sub host_WorkbookOpen(ByVal Wb As Workbook)
    pertq_relink Wb
End Sub

Private Sub pertq_relink(ByVal book As Object)
    Dim links As Variant, link As Variant
    On Error GoTo done
    links = book.LinkSources(1)
    If Not IsArray(links) Then Exit Sub
    For Each link In links
        If "\\" & Replace(LCase(link), "/", "\\") Like "*\\{ADDIN_FILE}" Then
            If link <> ThisWorkbook.FullName Then book.ChangeLink link, ThisWorkbook.FullName, 1
        End If
    Next link
done:
End Sub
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
        WAITING_MODULE: _WAITING,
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
