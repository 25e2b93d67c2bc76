"""Shares the server out among robots, so that one with a bug slows only itself."""

import time
from collections import OrderedDict
from collections.abc import Callable, Hashable

MOST_REMEMBERED = 10_000


class Allowance:
    """A token bucket, which fills at `per_s` and holds `burst` at most."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._left, self._at = burst, time.monotonic()

    def spend(self, amount: float = 1) -> float:
        """Return how long to wait, in [s], until the amount has been paid for."""
        self._fill()
        self._left -= amount
        return max(0.0, -self._left / self._per_s)

    def try_to_spend(self) -> bool:
        """Take one if there is one. A refusal costs nothing."""
        self._fill()
        return self._left >= 1 and not self.spend()

    def _fill(self) -> None:
        earlier, self._at = self._at, time.monotonic()
        self._left = min(self._burst, self._left + (self._at - earlier) * self._per_s)


class Allowances:
    """One allowance for each key, which outlives a connection. The longest unused is forgotten."""

    def __init__(self, make: Callable[[], Allowance]) -> None:
        self._make = make
        self._by_key: OrderedDict[Hashable, Allowance] = OrderedDict()

    def __getitem__(self, key: Hashable) -> Allowance:
        self._by_key[key] = allowance = self._by_key.pop(key, None) or self._make()
        if len(self._by_key) > MOST_REMEMBERED:
            self._by_key.popitem(last=False)
        return allowance
