"""A workbook as the zip file that it is."""

import zipfile
from io import BytesIO

VBA_PART = "xl/vbaProject.bin"

_TYPES_PART = "[Content_Types].xml"
_WORKBOOK, _ADDIN = b"ms-excel.sheet.macroEnabled", b"ms-excel.addin.macroEnabled"


def read_part(content: bytes, name: str) -> bytes:
    with zipfile.ZipFile(BytesIO(content)) as archive:
        return archive.read(name)


def with_part(content: bytes, name: str, part: bytes) -> bytes:
    """Every other part stays as it is, whether or not any library understands it."""
    packed = BytesIO()
    with (
        zipfile.ZipFile(BytesIO(content)) as old,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for each in old.namelist():
            new.writestr(each, part if each == name else old.read(each))
    return packed.getvalue()


def as_addin(content: bytes) -> bytes:
    """Its content type is all that makes a workbook an add-in."""
    types = read_part(content, _TYPES_PART)
    return with_part(content, _TYPES_PART, types.replace(_WORKBOOK, _ADDIN))


def as_workbook(content: bytes) -> bytes:
    types = read_part(content, _TYPES_PART)
    if _ADDIN not in types:
        return content
    return with_part(content, _TYPES_PART, types.replace(_ADDIN, _WORKBOOK))
