"""Reading a TOML file into checked settings, with errors that name the key."""

import difflib
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.text import open_text


def _printable(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError("a name has no control characters, and no space at either end")
    return name


Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_printable)]
Positive = Annotated[float, Field(gt=0)]
Ordinal = Annotated[int, Field(ge=1)]


class Section(BaseModel):
    """A table of a settings file. Unknown keys, and text where a number belongs, are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class KeyProblem(InputError):
    """A fault at one key. Whoever opened the file adds its name."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(f"{key}: {reason}")


SectionT = TypeVar("SectionT", bound=Section)


def read_toml(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read()
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that line.") from error


def validate(section: type[SectionT], table: object, prefix: str = "") -> SectionT:
    """Check `table`, which stands at the key `prefix` of its file."""
    try:
        return section.model_validate(table)
    except ValidationError as error:
        raise InputError("\n  ".join(_describe(problem, prefix) for problem in error.errors())) from error


def require_distinct(names: Iterable[str], key: str) -> None:
    """Letter case does not count, because files and spreadsheets do not keep it."""
    seen = set()
    for position, name in enumerate(names, 1):
        if name.casefold() in seen:
            raise KeyProblem(f"{key}[{position}].name", f"{name!r} is used twice. Give each its own name.")
        seen.add(name.casefold())


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of the choices, or else lists them."""
    names = list(choices)
    if close := difflib.get_close_matches(word, names, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Use one of: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def _describe(problem: ErrorDetails, prefix: str) -> str:
    # Positions count from 1, as degrees of freedom and storeys do.
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]]
    key = (prefix + "".join(parts)).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key. Remove it, or check its spelling."
    if problem["type"] == "missing":
        return f"{key}: this key is required. Add it."
    if problem["type"] == "value_error":
        return f"{key}: {problem['msg'].removeprefix('Value error, ')}."
    return f"{key}: found {repr(problem['input'])[:60]}, but {problem['msg'][0].lower()}{problem['msg'][1:]}."
