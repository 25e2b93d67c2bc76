"""Chooses episodes and adds up their counts, for the dashboard, /metrics and the forecast."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thrifty.arrays import Bools, Ints
from thrifty.metrics import Tally
from thriftyweb.dashboard.blocks import read_blocks, unpack
from thriftyweb.training.store import TALLY_COLUMNS

_PER_SUCCESS = ("interventions", "supervisor_steps", "robot_steps")


@dataclass(frozen=True, kw_only=True)
class Group:
    """The sums over some episodes."""

    total: Tally = Tally()
    successful: Tally = Tally()  # Only the episodes, interventions and steps are filled in.
    scripted_steps: int = 0
    interrupted: int = 0
    unmarked: int = 0

    @classmethod
    def sum(cls, groups: Collection["Group"]) -> "Group":
        return cls(
            total=Tally.total(group.total for group in groups),
            successful=Tally.total(group.successful for group in groups),
            scripted_steps=sum(group.scripted_steps for group in groups),
            interrupted=sum(group.interrupted for group in groups),
            unmarked=sum(group.unmarked for group in groups),
        )


@dataclass(frozen=True)
class Counts:
    """Some episodes, as one array for each column. `blocks.py` names the columns."""

    checkpoints: list[str]  # The column "checkpoint" holds indices into this.
    _columns: dict[str, NDArray[Any]]
    _chosen: Ints

    @classmethod
    def of(cls, task: str | None = None) -> "Counts":
        """Return all episodes of a task, or of every task, oldest first."""
        blocks = read_blocks(task)
        checkpoints = sorted({block.checkpoint for block in blocks})
        parts = list(map(unpack, blocks))
        for block, part in zip(blocks, parts, strict=True):
            part["checkpoint"] = np.full(len(part["id"]), checkpoints.index(block.checkpoint))
        if not parts:
            return cls([], {}, np.zeros(0, int))
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        # An episode that was restored after retention is there twice. Its own row counts.
        is_kept_copy = np.repeat([b.number is None for b in blocks], [len(p["id"]) for p in parts])
        order = np.argsort(2 * columns["id"].astype(int) + is_kept_copy, kind="stable")
        return cls(checkpoints, columns, order[np.diff(columns["id"][order], prepend=-1) > 0])

    def __len__(self) -> int:
        return len(self._chosen)

    def __getitem__(self, name: str) -> NDArray[Any]:
        column = self._columns[name].take(self._chosen) if len(self) else np.zeros(0, bool)
        return column.astype(int) if column.dtype.kind == "u" else column

    def where(self, chosen: Bools | Ints | slice) -> "Counts":
        return Counts(self.checkpoints, self._columns, self._chosen[chosen])

    def live(self) -> "Counts":
        """Keep the episodes in which one of this fleet's robots worked, and could ask for help."""
        return self.where(self["is_live"])

    def is_attempt(self) -> Bools:
        """Tell the episodes that have a verdict, and that did not just repeat a failed start."""
        is_judged: Bools = ~(self["interrupted"] | self["unmarked"])
        is_first_try: Bools = self["failed_requests"] == 0
        return is_judged & is_first_try

    def is_success_alone(self) -> Bools:
        is_success: Bools = self["success"] > 0
        is_alone: Bools = self["supervisor_steps"] == 0
        return is_success & is_alone

    def group_by(self, *keys: Ints) -> list[dict[int, Group]]:
        """Group the episodes by each array of keys in turn. Keys come out in ascending order."""
        names = (*TALLY_COLUMNS, "success", "scripted_steps", "interrupted", "unmarked")
        columns = {name: self[name] for name in names}
        columns |= {f"won_{name}": columns[name] * columns["success"] for name in _PER_SUCCESS}
        return [
            {key: _group(sums) for key, sums in groups.items()} for groups in add_up(columns, *keys)
        ]


def add_up(columns: dict[str, NDArray[Any]], *keys: Ints) -> list[dict[int, dict[str, Any]]]:
    """Return for each array of keys the sum of each column by key, and the count as "episodes"."""
    groupings = [_numbered(each) for each in keys]
    sums = [{"episodes": np.bincount(numbers).tolist()} for _, numbers in groupings]
    for name, column in columns.items():
        weights, kind = column.astype(float), float if column.dtype.kind == "f" else int
        for table, (_, numbers) in zip(sums, groupings, strict=True):
            table[name] = np.bincount(numbers, weights).astype(kind).tolist()
    return [
        {key: {name: table[name][row] for name in table} for row, key in enumerate(found)}
        for table, (found, _) in zip(sums, groupings, strict=True)
    ]


def _numbered(keys: Ints) -> tuple[list[int], Ints]:
    """Return the distinct keys in ascending order, and the place of each key among them."""
    lowest = keys.min() if len(keys) else 0
    if len(keys) and keys.max() - lowest < 10 * len(keys):  # Counting is quicker than sorting.
        is_found = np.bincount(keys - lowest) > 0
        return (np.flatnonzero(is_found) + lowest).tolist(), is_found.cumsum()[keys - lowest] - 1
    found, places = np.unique(keys, return_inverse=True)
    return found.tolist(), places


def _group(sums: dict[str, Any]) -> Group:
    total = {name: sums[name] for name in ("episodes", *TALLY_COLUMNS)}
    successful = {name: sums[f"won_{name}"] for name in _PER_SUCCESS}
    return Group(
        total=Tally(successes=sums["success"], **total),
        successful=Tally(episodes=sums["success"], **successful),
        scripted_steps=sums["scripted_steps"],
        interrupted=sums["interrupted"],
        unmarked=sums["unmarked"],
    )
