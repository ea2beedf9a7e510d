"""The error and the warning that users see."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the cause and the mend."""


class AccuracyWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)


def suggest(word: object, choices: Iterable[str]) -> str:
    """The mend for a name that is not among `choices`."""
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
