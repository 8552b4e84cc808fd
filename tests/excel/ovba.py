"""Reading a VBA project back with oletools, and holding it against [MS-OVBA]."""

import re
import struct
import zipfile

import olefile
from oletools.olevba import VBA_Parser, decompress_stream

_PROJECT_GRAMMAR = re.compile(  # 2.3.1
    r'ID="\{[-0-9A-F]{36}\}"\r\n'
    r"(?:(?:Document=\w+/&H[0-9A-F]{8}|Module=\w+|Class=\w+)\r\n)+"
    r'Name="\w+"\r\nHelpContextID="\d+"\r\n(?:VersionCompatible32="393222000"\r\n)?'
    r'CMG="[0-9A-F]+"\r\nDPB="[0-9A-F]+"\r\nGC="[0-9A-F]+"\r\n'
    r"\r\n\[Host Extender Info\]\r\n(?:&H[0-9A-F]{8}=.+\r\n)*"
    r"(?:\r\n\[Workspace\]\r\n(?:\w+=(?:-?\d+, ){4}[CZI]*\r\n)*)?"
)
# The records of the stream `dir`, 2.3.4.2.
_VERSION, _COUNT, _END, _NAME, _STREAM, _OFFSET = 0x09, 0x0F, 0x10, 0x19, 0x1A, 0x31
_PROCEDURAL, _OTHER, _MODULE_END = 0x21, 0x22, 0x2B
_MODULE_RECORDS = [_NAME, 0x47, _STREAM, 0x32, 0x1C, 0x48, _OFFSET, 0x1E, 0x2C]


def modules_in(path):
    """Each module's source by its name."""
    parser = VBA_Parser(path.name, data=path.read_bytes())
    return {stream.rpartition("/")[2]: code for _, stream, _, code in parser.extract_macros()}


def _decompressed(container):
    """2.4.1: each chunk has its signature, and each but the last holds 4096 bytes."""
    assert container[0] == 1
    chunks, at = [], 1
    while at < len(container):
        (header,) = struct.unpack_from("<H", container, at)
        assert header >> 12 & 7 == 3
        end = at + (header & 0xFFF) + 3
        chunks.append(decompress_stream(bytearray(b"\1" + container[at:end])))
        at = end
    assert at == len(container)
    assert all(len(chunk) == 4096 for chunk in chunks[:-1])
    return b"".join(chunks)


def _records(directory):
    at = 0
    while at < len(directory):
        kind, size = struct.unpack_from("<HI", directory, at)
        size += 2 * (kind == _VERSION)
        yield kind, directory[at + 6 : at + 6 + size]
        at += 6 + size
    assert (kind, at) == (_END, len(directory))


def check_against_the_specification(path):
    """Returns the names of the document modules."""
    with zipfile.ZipFile(path) as archive:
        project = archive.read("xl/vbaProject.bin")
    storage = olefile.OleFileIO(project, raise_defects=olefile.DEFECT_POTENTIAL)
    entries = {entry.sid: entry for entry in storage.direntries if entry}
    for red in (entry for entry in entries.values() if not entry.color):  # [MS-CFB] 2.6.4
        assert all(entries[sid].color for sid in (red.sid_left, red.sid_right) if sid in entries)
    streams = {"/".join(name): storage.openstream(name).read() for name in storage.listdir()}
    compiled = streams.pop("VBA/_VBA_PROJECT")
    assert (compiled[:5], len(compiled)) == (b"\xcc\x61\xff\xff\x00", 7)  # 2.3.4.1

    listing = streams.pop("PROJECT").decode("cp1252")
    assert _PROJECT_GRAMMAR.fullmatch(listing), listing
    kinds = {n: kind for kind, n in re.findall(r"^(Document|Module|Class)=(\w+)", listing, re.M)}

    records = list(_records(_decompressed(streams.pop("VBA/dir"))))
    starts = [at for at, (kind, _) in enumerate(records) if kind == _NAME]
    assert dict(records)[_COUNT] == struct.pack("<H", len(starts))
    names = [records[at][1].decode() for at in starts]
    assert sorted(names) == sorted(kinds)
    for at, name in zip(starts, names, strict=True):
        module = dict(records[at : records.index((_MODULE_END, b""), at)])
        kind = _PROCEDURAL if kinds[name] == "Module" else _OTHER
        assert list(module)[:10] == [*_MODULE_RECORDS, kind]
        (offset,) = struct.unpack("<I", module[_OFFSET])
        source = _decompressed(streams.pop(f"VBA/{module[_STREAM].decode()}")[offset:])
        assert source.startswith(f'Attribute VB_Name = "{name}"\r\n'.encode())
        assert source.count(b"\n") == source.count(b"\r\n")

    pairs = (name.encode() + b"\0" + name.encode("utf-16-le") + b"\0\0" for name in names)
    assert streams == {"PROJECTwm": b"".join(pairs) + b"\0\0"}  # 2.3.3, and no stream is left
    return sorted(name for name, kind in kinds.items() if kind == "Document")
