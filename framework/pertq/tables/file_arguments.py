"""What the specs that name a file share: quoted arguments, and messages in their terms."""

import re

QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|‘[^’]*’|“[^”]*”"""


def unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].replace(2 * text[0], text[0]) if text.startswith(tuple("'\"‘“")) else text


def reworded(message: str) -> str:
    """The readers advise an option such as --sheet; a spec takes the argument sheet= instead."""
    message = re.sub(r"--decimal ([.,])", r"decimal='\1'", message)
    return re.sub(r"--(sheet|encoding)( (?=\w+$))?", r"\1=", message)
