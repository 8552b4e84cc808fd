"""The starter workbook, one module a sheet."""
