"""Formats and parses the short pieces of text in error messages and on command lines."""

import math
from collections.abc import Iterable

from thrifty.errors import ThriftyError

_MAX_CHARACTERS = 300


def one_line(text: str) -> str:
    """Return the text with single spaces in place of line breaks and control characters."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def cause(error: BaseException) -> str:
    """Describe an exception from anyone's code in one short line."""
    kind = "" if isinstance(error, ThriftyError) else f"{type(error).__name__}: "
    return one_line(f"{kind}{error}")[:_MAX_CHARACTERS].removesuffix(":")


def listed(names: Iterable[str]) -> str:
    """Join names with commas, and cut the list short if it is long."""
    text = ", ".join(names) or "none"
    return text if len(text) <= _MAX_CHARACTERS else f"{text[:_MAX_CHARACTERS]}..."


def as_number(text: str) -> float:
    """Return the number that the text spells, or NaN, which fails every check of a range."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def number_within(text: str, lowest: float, highest: float) -> float:
    """Return the number that the text spells, or raise `ThriftyError` if it is out of range."""
    if not lowest <= (number := as_number(text)) <= highest:
        raise ThriftyError(f"Expected a number from {lowest:g} to {highest:g}, not {text!r:.60}.")
    return number
