"""Collects an import's warnings, each stated once with the episodes that it concerns."""

from collections.abc import Collection

from robots.datasets._lerobot.meta import short_name

_NAMED_EPISODES = 5


class Notes:
    def __init__(self) -> None:
        self.episode: int | None = None  # The one that is being read.
        self._episodes: dict[str, dict[int, None]] = {}  # By the note's text.

    def add(self, text: str) -> None:
        """Add a warning about the current episode. `text` is a sentence without its full stop."""
        episodes = self._episodes.setdefault(text, {})
        if self.episode is not None:
            episodes[self.episode] = None

    def on_camera(self, key: str, text: str) -> None:
        self.add(f"The camera {short_name(key):.100} {text}")

    def sentences(self, every: Collection[int]) -> list[str]:
        return [f"{text}{_where(list(each), every)}." for text, each in self._episodes.items()]


def _where(numbers: list[int], every: Collection[int]) -> str:
    if len(numbers) > 1 and set(numbers) == set(every):
        return " (every episode)"
    named = ", ".join(map(str, numbers[:_NAMED_EPISODES]))
    more = f" and {n:,} more" if (n := len(numbers) - _NAMED_EPISODES) > 0 else ""
    return f" (episode{'s' * (len(numbers) > 1)} {named}{more})" if numbers else ""
