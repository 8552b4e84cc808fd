"""pertq in spreadsheets: cell functions written once, for Excel and for LibreOffice Calc."""
