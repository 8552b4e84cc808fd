"""The installed families. The drop-down lists and the parameters' labels read this sheet."""

from pertq_excel.workbook.hosts import CALC
from pertq_excel.workbook.page import BOLD, NOTE, RESULT, Page, Term

WIDTHS = (15, 11, 28, 70, 72)


def write(page: Page) -> None:
    page.title("Families", "Those of plugins too. A spec is a family's name with its parameters.")
    listing = page.call("PERTLIST")
    # Calc's lookups do not match an add-in's text until it has been joined to something.
    table = Term(f'{listing.text}&""', listing.value)
    page.spill("B4", table, [RESULT | BOLD, *[RESULT] * 4], headed=True)
    if page.host is CALC:
        page.put("B3", "After installing a plugin, enter the formula in B4 over more rows.", NOTE)
    page.sheet.freeze_panes(4, 0)
    severities, frequencies = (
        f'COUNTIF(Families!$C$5:$C$200,"{kind}")' for kind in ("severity", "frequency")
    )
    names = {
        "FamilyTable": "Families!$B$5:$D$200",
        "SeverityFamilies": f"OFFSET(Families!$B$5,0,0,{severities},1)",
        "FrequencyFamilies": f"OFFSET(Families!$B$5,{severities},0,{frequencies},1)",
    }
    for name, formula in names.items():
        page.book.define_name(name, f"={formula}")
