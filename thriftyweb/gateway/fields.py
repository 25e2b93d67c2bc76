"""Form fields that take a profile's values as people write them."""

import re
from collections.abc import Sequence
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from msgspec import inspect

from robots.actions import as_numbers

_NAME = re.compile(r"(/[A-Za-z]\w*)+", re.ASCII)
MAX_NAME_CHARACTERS = 100


def ros_name(text: str) -> str:
    name = "/" + text.strip("/")
    if not _NAME.fullmatch(name) or len(name) > MAX_NAME_CHARACTERS:
        raise ValidationError(f"{text} is not a ROS name, such as /camera/image_raw.")
    return name


class NameField(forms.CharField):
    """A field for the name of a ROS topic, service or namespace."""

    def to_python(self, value: Any) -> str:
        text = (super().to_python(value) or "").rstrip("/")
        return text and ros_name(text)


class RenamesField(forms.CharField):
    """A field for pairs of ROS names, one pair on each line."""

    widget = forms.Textarea(attrs={"rows": 3})

    def prepare_value(self, value: Any) -> Any:
        return "\n".join(map(" ".join, value)) if isinstance(value, list) else value

    def clean(self, value: Any) -> list[list[str]]:
        pairs = [line.split() for line in super().clean(value).splitlines() if line.strip()]
        if any(len(pair) != 2 for pair in pairs):
            raise ValidationError("Write two names on each line, with a space between them.")
        return [list(map(ros_name, pair)) for pair in pairs]


class TripleField(forms.CharField):
    """A field for three numbers, which are shown `factor` times as large as they are stored."""

    def __init__(self, *, factor: int, example: str, **options: Any) -> None:
        super().__init__(**options)
        self._factor, self._example = factor, example

    def prepare_value(self, value: Any) -> Any:
        if not isinstance(value, Sequence) or isinstance(value, str):
            return value
        return ", ".join(f"{number * self._factor:.6g}" for number in value)

    def clean(self, value: Any) -> list[float] | None:
        if not (text := super().clean(value)):
            return None
        numbers = as_numbers(re.split(r"[\s,;]+", text.replace("−", "-").strip("[]() ")), 3, 1e5)
        if numbers is None:
            raise ValidationError(f"Write three numbers, as in {self._example}.")
        return [round(number / self._factor, 9) for number in numbers.tolist()]


class RangedField(forms.FloatField):
    """A field for one number of a profile, with the bounds that its struct declares."""

    def __init__(self, struct: type, name: str, factor: int = 1, **options: Any) -> None:
        described: Any = inspect.type_info(struct)
        bounds = next(field.type for field in described.fields if field.name == name)
        super().__init__(min_value=bounds.ge * factor, max_value=bounds.le * factor, **options)
        self._factor = factor

    def prepare_value(self, value: Any) -> Any:
        return f"{value * self._factor:g}" if isinstance(value, int | float) else value

    def clean(self, value: Any) -> float:
        return round(float(super().clean(value)) / self._factor, 9)
