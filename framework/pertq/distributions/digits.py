"""The runs of digits in many lines of text, found and read with arrays."""

from collections.abc import Sequence
from itertools import count

import numpy as np

from pertq.arguments import tidy, to_float
from pertq.arrays import Array

LONGEST_RUN = 22  # the last power of ten that a float holds exactly
_POWERS = np.array([float(10**k) for k in range(LONGEST_RUN + 1)])
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


class DigitRuns:
    """Run r is text[start[r]:end[r]], and `first[i]` is the first run of line i."""

    def __init__(self, lines: Sequence[str]) -> None:
        text = "\n".join(lines)
        if not text.isascii() or text.count("\n") >= len(lines):
            text = "\n".join([tidy(line).replace("\n", " ") for line in lines])
        self._text = f"\n{text}\n"
        self._codes = np.frombuffer(self._text.encode("ascii", "replace"), np.uint8)
        self._digits = self._codes - np.uint8(ord("0"))
        self._is_digit = is_digit = self._digits < 10
        edges = np.flatnonzero(is_digit[1:] != is_digit[:-1]) + 1
        self.start, self.end = edges[::2], edges[1::2]
        self.first = np.searchsorted(self.start, np.flatnonzero(self._codes == ord("\n"))[:-1])

    def outlines(self) -> Array:
        """A label for each line, shared by lines that differ only within their runs."""
        kept = self._codes[1:][~(self._is_digit[1:] & self._is_digit[:-1])]
        text = kept.tobytes().translate(_ZEROS)
        leading = text[: text.index(b"\n") + 1]
        if text.count(leading) * len(leading) == len(text):
            return np.zeros(len(self.first), int)
        outlines = text.split(b"\n")[:-1]
        labels = dict(zip(dict.fromkeys(outlines), count()))
        return np.fromiter(map(labels.__getitem__, outlines), int, len(outlines))

    def lengths(self, runs: Array) -> Array:
        return self.end[runs] - self.start[runs]

    def integers(self, runs: Array) -> Array:
        """Exact below 2^53. No run may be longer than `LONGEST_RUN`."""
        end, lengths = self.end[runs], self.lengths(runs)
        total = np.zeros(len(runs))
        for k in range(lengths.max(initial=0)):
            total += self._digits.take(end - (k + 1), mode="clip") * (lengths > k) * _POWERS[k]
        return total

    def decimals(self, whole: Array, last: Array) -> Array:
        """Numbers whose last run is their fraction, or their whole part itself.

        They are exactly what `float` reads: one division of exact operands rounds correctly.
        """
        fraction = last > whole
        scale = _POWERS[self.lengths(last) * fraction]
        mantissa = self.integers(whole) * scale * fraction + self.integers(last)
        values, long = mantissa / scale, mantissa >= 2.0**53
        values[long] = self.spelt_out(self.start[whole[long]], self.end[last[long]])
        return values

    def spelt_out(self, start: Array, end: Array) -> Array:
        """The numbers between these places, in any spelling."""
        texts = map(self._text.__getitem__, map(slice, start.tolist(), end.tolist()))
        return np.fromiter(map(to_float, texts), float, len(start))
