"""Answers the add-in's calls: one line of JSON in, one line out."""

import datetime
import json
import os
import queue
import threading
from typing import Any, BinaryIO

from pertq_excel.functions import definitions
from pertq_excel.functions.cells import failure


def answer(name: str, arguments: list[Any]) -> Any:
    if name not in definitions():
        return failure(f"this pertq has no {name}; run `pertq libreoffice install` again")
    return definitions()[name].call(*arguments)


def _listen(pipe: BinaryIO, requests: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes however LibreOffice ends, and then the worker ends, even in mid-call."""
    for line in pipe:
        requests.put(line)
    os._exit(0)


def main() -> None:
    # A plugin that prints must not garble the replies.
    replies = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)
    # On Windows, loading a Fortran library waits for any thread that is reading standard input.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    while True:
        # The only object in a request stands for a date, and no function asks which.
        request = json.loads(requests.get(), object_hook=lambda _: datetime.date.min)
        print(json.dumps(answer(*request)), file=replies, flush=True)


if __name__ == "__main__":
    main()
