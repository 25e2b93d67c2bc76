"""How pages write numbers. A figure that does not exist is a dash."""

from collections.abc import Mapping
from urllib.parse import urlencode

from django.template import Library

register = Library()


@register.filter
def number(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 or isinstance(value, int) else f"{value:.3g}"


@register.filter
def percent(value: float | None) -> str:
    return "–" if value is None else f"{100 * value:.3g}%"


@register.filter
def duration(minutes: float) -> str:
    """Write an amount of time in words, such as "40 seconds" or "2.5 minutes"."""
    return counted(60 * minutes, "second") if minutes < 1 else counted(minutes, "minute")


@register.filter
def hours(amount: float) -> str:
    """Write a number of hours, or less than one hour in minutes or seconds."""
    return duration(60 * amount) if amount < 1 else counted(amount, "hour")


@register.filter
def counted(amount: float, unit: str) -> str:
    """Write an amount with its unit, such as "1 step" or "1,200 steps"."""
    written = number(amount)
    return f"{written} {unit}{'' if written == '1' else 's'}"


@register.filter
def whole_percent(value: float) -> str:
    return f"{round(100 * value)}%"


@register.filter
def percentage_points(difference: float) -> str:
    return f"{round(100 * difference):+}".replace("-", "\N{MINUS SIGN}")


@register.filter
def words(name: str) -> str:
    return name.replace("_", " ").capitalize()


@register.filter
def as_query(values: Mapping[str, object]) -> str:
    return urlencode(values)
