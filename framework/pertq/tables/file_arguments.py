"""The readers' messages, in the terms of a spec that names a file."""

import re


def reworded(message: str) -> str:
    """The readers advise an option such as --sheet; a spec takes the argument sheet= instead."""
    message = re.sub(r"--decimal ([.,])", r"decimal='\1'", message)
    return re.sub(r"--(sheet|encoding)( (?=\w+$))?", r"\1=", message)
