"""Reads and writes α, the budget for requests, as people type it."""

import json
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.db import models

_TYPED = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?)\s*(%?)", re.ASCII | re.I)
# Pages show α in percent, so a larger number with no % sign may well be meant in percent too.
LARGEST_BARE_ALPHA = 0.1


def validate_alpha(alpha: float) -> None:
    if not 0 <= alpha <= 1:
        raise ValidationError(f"α (alpha) must be from 0 to 1, or 0% to 100%, not {alpha:g}.")


def parse_alpha(text: str, refuse_ambiguous: bool = False) -> float:
    """Return α as a share. `0.01`, `0,01` and `1%` are all the same.

    With `refuse_ambiguous`, a bare `1` is refused, because it could mean 1% or 100%.
    """
    typed = _TYPED.fullmatch(" ".join(text.split()))
    if not typed:
        raise ValidationError(f"α (alpha) must be a number such as 0.01 or 1%, not {text!r:.40}.")
    number, percent = typed.groups()
    alpha = float(Decimal(number.replace(",", ".")).scaleb(-2 if percent else 0))
    if refuse_ambiguous and not percent and LARGEST_BARE_ALPHA < alpha <= 1:
        raise ValidationError(
            f"{number} could mean {number}% or {as_percent(alpha)}. Write α (alpha) with a % sign."
        )
    validate_alpha(alpha)
    return abs(alpha)  # Not −0.


def as_percent(alpha: float) -> str:
    return f"{100 * alpha:.4g}%"


class AlphaFormField(forms.Field):
    widget = forms.TextInput(attrs={"size": 8, "autocomplete": "off"})

    def forecast_for(self, robots: Sequence[str]) -> None:
        """Have the page say, as α is typed, what it would mean for these robots."""
        self.widget.attrs["data-forecast"] = json.dumps(list(robots))

    def to_python(self, value: Any) -> float | None:
        if value in self.empty_values:
            return None
        return parse_alpha(str(value), refuse_ambiguous=isinstance(value, str))

    def prepare_value(self, value: Any) -> Any:
        """Show a stored α in percent, with every digit, so that saving it again changes nothing."""
        is_number = isinstance(value, int | float)
        return f"{Decimal(str(value)).scaleb(2).normalize():f}%" if is_number else value


class AlphaField(models.FloatField[float, float]):
    default_validators = [validate_alpha]

    def formfield(self, *args: Any, **kwargs: Any) -> forms.Field | None:
        return super().formfield(**{**kwargs, "form_class": AlphaFormField})
