"""Three ways to write a list into a spec."""

from pertq.numerics.arrays import Floats
from pertq.support import stored_lists
from pertq.support.arguments import number_text

_LONGEST_SHOWN = 12  # values


def whole_list(values: Floats) -> str:
    return f"[{', '.join(map(number_text, values.tolist()))}]"


def short_list(values: Floats) -> str:
    """For a message or a repr. A long one does not read back."""
    if len(values) <= _LONGEST_SHOWN:
        return whole_list(values)
    return f"{whole_list(values[:3])[:-1]}, ... {len(values)} values]"


def saved_list(values: Floats) -> str:
    """A reference to a saved copy, unless the list itself is about as short."""
    return whole_list(values) if len(values) < 3 else stored_lists.save(values)
