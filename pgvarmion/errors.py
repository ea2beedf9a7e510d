"""The error that users see, and the words that many of its messages share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The error for input that cannot be used. Its message is one line that names the cause and the remedy."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about a name that is not among `choices`: the closest choice, or a list of all."""
    choices = list(choices)
    if close := difflib.get_close_matches(str(word), choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none to choose from"


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, such as a file or a key, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}:"):
            raise
        raise InputError(f"{place}: {error}") from None
