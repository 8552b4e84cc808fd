"""A line of progress on standard error, for work that turns out to be long."""

import sys
from time import monotonic

PATIENCE = 1.5  # seconds


class Progress:
    """Call it with the share that is done. A terminal gets one line, rewritten and then cleared."""

    def __init__(self, label: str, shown: bool = True) -> None:
        self._label, self._stream = label, sys.stderr if shown else None
        self._start = monotonic()
        self._due, self._width = self._start + PATIENCE, 0
        self._first = self._start, 0.0

    def __call__(self, share: float) -> None:
        now = monotonic()
        if not self._first[1] and share > 0:
            self._first = now, share
        if self._stream is None or now < self._due or not 0 < share < 1:
            return
        # The pace since the first report leaves out the time that it took to get started.
        since, done = self._first if share > self._first[1] else (self._start, 0.0)
        left = (now - since) * (1 - share) / (share - done)
        line = f"{self._label}: {share:.0%} done, about {left:.0f} s left"
        if self._stream.isatty():
            self._stream.write("\r" + line.ljust(self._width))
            self._due, self._width = now + 0.2, max(len(line), self._width)
        else:
            self._stream.write(line + "\n")
            self._due = now + max(PATIENCE, (now - self._start) / 4)
        self._stream.flush()

    def close(self) -> None:
        if self._stream and self._width:
            self._stream.write("\r" + " " * self._width + "\r")
            self._stream.flush()
