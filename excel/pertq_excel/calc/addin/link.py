"""The add-in's end of the pipes to the worker."""

from __future__ import annotations

import json
import subprocess
import tempfile
import threading
from contextlib import suppress
from typing import IO, Any

# -E keeps LibreOffice's PYTHONPATH and PYTHONHOME from the worker, and -P the current folder.
_WORKER = ["-E", "-P", "-m", "pertq_excel.calc.worker"]
_CURE = "run `pertq libreoffice install` again and restart LibreOffice"


class WorkerError(Exception):
    pass


class Link:
    def __init__(self, python: str) -> None:
        self._python = python
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, name: str, arguments: list[Any]) -> Any:
        request = json.dumps([name, arguments]).encode() + b"\n"
        with self._lock:
            if self._process:
                with suppress(WorkerError):  # it may have died at any time since the last call
                    return self._exchange(self._process, request)
            self._process = self._start()
            return self._exchange(self._process, request)

    def close(self) -> str:
        """End the worker, and return the last line that it wrote as an error."""
        process, self._process = self._process, None
        if not process:
            return ""
        process.kill()
        process.wait()
        for pipe in (process.stdin, process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()
        with self._log as log:
            log.seek(0)
            return log.read().decode(errors="replace").strip().rpartition("\n")[2][-150:]

    def _start(self) -> subprocess.Popen[bytes]:
        self._log: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            return subprocess.Popen(
                [self._python, *_WORKER],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            self._log.close()
            raise WorkerError(f"cannot start {self._python}: {error.strerror}; {_CURE}") from None

    def _exchange(self, process: subprocess.Popen[bytes], request: bytes) -> Any:
        assert process.stdin and process.stdout
        try:
            process.stdin.write(request)
            process.stdin.flush()
            return json.loads(process.stdout.readline())
        except (OSError, ValueError):
            cause = self.close() or "it left no message"
            raise WorkerError(f"the worker stopped ({cause}); recalculate, or {_CURE}") from None
