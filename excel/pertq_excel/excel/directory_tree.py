"""Mending the colours of a compound file's directory, as [MS-CFB] 2.6.4 wants them."""

import struct

_ENTRY_BYTES, _TYPE, _COLOUR, _BLACK = 128, 66, 67, 1
_LAST_SECTOR = 0xFFFFFFFA  # higher numbers end a chain, or mark a free sector


def all_black(storage: bytes) -> bytes:
    """pyopenvba makes each new entry red, but no red one may follow another. All may be black."""
    (shift,), (sector,), (more,) = (
        struct.unpack_from(form, storage, at) for form, at in (("<H", 30), ("<I", 48), ("<I", 68))
    )
    size = 1 << shift

    def numbers(sector: int) -> tuple[int, ...]:
        return struct.unpack_from(f"<{size // 4}I", storage, (sector + 1) * size)

    tables = list(struct.unpack_from("<109I", storage, 76))  # the sectors of the allocation table
    while more <= _LAST_SECTOR:
        *listed, more = numbers(more)
        tables += listed
    following = [number for table in tables if table <= _LAST_SECTOR for number in numbers(table)]
    mended = bytearray(storage)
    while sector <= _LAST_SECTOR:
        for entry in range((sector + 1) * size, (sector + 2) * size, _ENTRY_BYTES):
            if mended[entry + _TYPE]:  # an unused entry stays all zeros
                mended[entry + _COLOUR] = _BLACK
        sector = following[sector]
    return bytes(mended)
