"""Chooses the order of each participant's conditions, and the seeds of their rounds."""

import zlib
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

_Condition = TypeVar("_Condition")


def conditions_in_order(conditions: Sequence[_Condition], seed: int, seat: int) -> list[_Condition]:
    """Return the conditions in this seat's order, which is a row of a Williams square.

    Over all rows, each condition is in each place, and follows each other one, equally often.
    """
    count, rng = len(conditions), np.random.default_rng(seed)
    first = [(step + 1) // 2 if step % 2 else -step // 2 for step in range(count)]
    rows = [[(each + shift) % count for each in first] for shift in range(count)]
    rows += [row[::-1] for row in rows] if count % 2 else []
    labels = rng.permutation(count).tolist()
    row = rows[int(rng.permutation(len(rows))[seat % len(rows)])]
    return [conditions[labels[each]] for each in row]


def free_seat(taken: Iterable[int]) -> int:
    """Return the lowest free seat, so that a withdrawn person's order goes to the next."""
    seats = set(taken)
    return next(seat for seat in range(len(seats) + 1) if seat not in seats)


def round_seed(seed: int, seat: int, name: str) -> int:
    sequence = np.random.SeedSequence([seed, seat, zlib.crc32(name.encode())])
    return int(sequence.generate_state(1)[0]) >> 1
