"""Parses the settings after a SPEC's `#`, such as `#libero&steps=5&observation/image=front`."""

from urllib.parse import unquote

from robots._text import as_number
from thrifty.acting import PolicyError


class Options:
    """A SPEC's settings. Reading one removes it, and `keys` returns those that remain."""

    def __init__(self, fragment: str) -> None:
        self._given: dict[str, str | None] = {}  # None for a bare word.
        for entry in filter(None, fragment.split("&")):
            key, has_value, value = map(unquote, entry.partition("="))
            if key in self._given:
                raise PolicyError(f"The policy's setting {key!r:.60} is given twice.")
            self._given[key] = value if has_value else None

    def flag(self, name: str) -> bool:
        if self._given.get(name) is not None:
            raise PolicyError(f"The policy's setting {name} takes no value. Write #{name} alone.")
        return self._given.pop(name, "") is None

    def text(self, name: str) -> str:
        if name in self._given and not self._given[name]:
            raise PolicyError(f"The policy's setting {name} needs a value, as in #{name}=VALUE.")
        return self._given.pop(name, None) or ""

    def count(self, name: str, least: int, most: int) -> int | None:
        if not (text := self.text(name)):
            return None
        if not (text.isdecimal() and least <= float(text) <= most):
            raise PolicyError(
                f"The policy's setting {name} must be a whole number from {least} to {most:,},"
                f" not {text!r:.40}."
            )
        return int(text)

    def seconds(self, name: str, default: float, most: float) -> float:
        value = as_number(text) if (text := self.text(name)) else default
        if not 0 < value <= most:
            raise PolicyError(
                f"The policy's setting {name} must be above 0 and at most {most:,g} seconds,"
                f" not {text!r:.40}."
            )
        return value

    def keys(self, settings: str) -> dict[str, tuple[str, ...]]:
        """Return the names given for each remaining key. `settings` lists the others for errors."""
        for key, value in self._given.items():
            if value is None or not key:
                raise PolicyError(
                    f"The policy has no setting {key!r:.60}. It has {settings}, and KEY=PART."
                )
        return {k: tuple(filter(None, (v or "").split(","))) for k, v in self._given.items()}
