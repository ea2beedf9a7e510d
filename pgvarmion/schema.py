"""Validated settings, with errors that name the key and the remedy."""

import re
from functools import partial
from typing import Annotated, Any, ClassVar, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from pgvarmion.errors import InputError, suggest


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {value}. Write it in digits.")
    return value


def plain_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", name):
        raise InputError(
            f"{name!r} cannot name a folder or an array. Use up to 64 letters, digits, '-', '_' and '.', "
            "starting with a letter or digit."
        )
    return name


def name_of(function: Any) -> str:
    """The name by which files and messages call a user's function or class."""
    return getattr(function.func if isinstance(function, partial) else function, "__name__", type(function).__name__)


def as_list(value: Any) -> Any:
    """Let a single value stand for a list of one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple) else [value]


Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]
Counts = Annotated[tuple[Count, ...], BeforeValidator(as_list), Field(min_length=1)]
Name = Annotated[str, AfterValidator(plain_name)]


class Settings(pydantic.BaseModel):
    """Immutable settings without unknown keys. A key left empty takes its default."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)
    ADVICE: ClassVar[dict[str, str]] = {}  # what to write in place of a key that users know from other programs

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            return content
        for key in content:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {cls.ADVICE.get(key) or suggest(key, cls.model_fields)}")
        return {key: value for key, value in content.items() if value is not None}


def _no_number(value: Any) -> Any:
    """YAML has lost the spelling of a number such as 007 or 1e3. Only the unit 1 is sure to be as it was meant."""
    if isinstance(value, int | float) and str(value) != "1":
        raise ValueError("this reads as a number or a truth value. Put it in quotes.")
    return value


def _printable(text: str) -> str:
    if re.search(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", text):
        raise ValueError("this text has a control character. Remove it.")
    return text.strip()


# Words for a reader change no result. So they are left out of a dump, by which problems and their data are compared.
Description = Annotated[
    str, Field(max_length=5000, exclude=True), BeforeValidator(_no_number), AfterValidator(_printable)
]
_ShortText = Annotated[
    str, Field(max_length=100, exclude=True), BeforeValidator(_no_number), AfterValidator(_printable)
]


class Labelled(Settings):
    """Something with a `label` and a `unit` for the reader. Both are only text, and nothing is converted."""

    label: _ShortText = ""
    unit: _ShortText = ""


S = TypeVar("S", bound=Settings)


def validated(kind: type[S], content: Any, context: Any = None) -> S:
    """`content` as settings of the given kind, or an InputError that names the first invalid key."""
    try:
        return kind.model_validate(content, context=context)
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
    key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        message = "is missing. Add this key."
    elif fault["type"] in ("model_type", "dict_type"):
        message = f"should hold `key: value` pairs, not {fault['input']!r:.60}"
    else:
        expectation = fault["msg"].removeprefix("Input ").split(", unable")[0].replace("Tuple ", "")
        message = f"{expectation.replace('tuple', 'list')}, not {fault['input']!r:.60}"
    raise InputError(f"{key}: {message}" if key else message)
