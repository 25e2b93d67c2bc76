"""Keeps a copy of the episodes' counts by column, which is read far faster than their rows.

Each full run of `BLOCK_SIZE` ids is packed when it is first read. A trigger in the database drops
the block in the same transaction that changes or deletes one of its episodes, so a block is never
out of date. The newest episodes are read from their rows, so storing one costs nothing more.
"""

from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
import safetensors.numpy
from django.db import DEFAULT_DB_ALIAS, OperationalError, connections, transaction
from django.db.models import Case, Max, Q, QuerySet, When
from numpy.typing import NDArray

from thrifty.episode import Kind, Outcome
from thriftyweb.dashboard.models import EpisodeBlock
from thriftyweb.training.models import Episode
from thriftyweb.training.store import TALLY_COLUMNS

BLOCK_SIZE = 1024
_NUMBERS = (
    *("id", "robot_id", "policy_version", "minute"),
    *("success", "scripted_steps", "corrected_steps", *TALLY_COLUMNS),
)
_EPISODES, _BLOCKS = Episode._meta.db_table, EpisodeBlock._meta.db_table
_DROP_BLOCK = f"DELETE FROM {_BLOCKS} WHERE number = OLD.id / {BLOCK_SIZE};"
_ADD_TRIGGERS = {
    "sqlite": [
        f"CREATE TRIGGER IF NOT EXISTS drop_block_on_{event} AFTER {event} ON {_EPISODES} "
        f"BEGIN {_DROP_BLOCK} END"
        for event in ("update", "delete")
    ],
    "postgresql": [
        "CREATE OR REPLACE FUNCTION drop_block() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN {_DROP_BLOCK} RETURN NULL; END $$",
        f"CREATE OR REPLACE TRIGGER drop_block AFTER UPDATE OR DELETE ON {_EPISODES} "
        "FOR EACH ROW EXECUTE FUNCTION drop_block()",
    ],
}
_DROP_TRIGGERS = {
    "sqlite": [f"DROP TRIGGER IF EXISTS drop_block_on_{event}" for event in ("update", "delete")],
    "postgresql": ["DROP FUNCTION IF EXISTS drop_block CASCADE"],
}


def read_blocks(task: str | None = None) -> list[EpisodeBlock]:
    """Return blocks that hold every episode of the task, or of all tasks, exactly once."""
    wanted = Q(task=task) if task else ~Q(task="")
    # One query must tell both what is packed and what that holds, or a change could come between.
    stored = EpisodeBlock.objects.filter(deletion=None).values_list(
        "number", "task", "checkpoint", Case(When(wanted, then="arrays"))
    )
    blocks = [EpisodeBlock(None, *row) for row in stored]
    newest = Episode._base_manager.aggregate(id=Max("pk", default=0))["id"] // BLOCK_SIZE
    for number in set(range(newest + 1)).difference(block.number for block in blocks):
        blocks += _store(number) if number < newest else _pack(_episodes_of(number), number)
    return [block for block in blocks if block.task and block.task == (task or block.task)]


def unpack(block: EpisodeBlock) -> dict[str, NDArray[Any]]:
    return safetensors.numpy.load(bytes(block.arrays))


def keep_figures(episodes: QuerySet[Episode]) -> None:
    """Keep these episodes in the dashboard's figures, although they are about to be deleted."""
    kept = EpisodeBlock.objects.filter(number=None, deletion=None).order_by("pk")
    for block in _pack(episodes, None):
        last = kept.filter(task=block.task, checkpoint=block.checkpoint).last()
        if last and len((earlier := unpack(last))["id"]) < BLOCK_SIZE:  # Few blocks read faster.
            joined = {name: np.append(earlier[name], new) for name, new in unpack(block).items()}
            block.pk, block.arrays = last.pk, safetensors.numpy.save(joined)
        block.save()


def _episodes_of(number: int) -> QuerySet[Episode]:
    return Episode.objects.filter(pk__gte=number * BLOCK_SIZE, pk__lt=(number + 1) * BLOCK_SIZE)


def _store(number: int) -> list[EpisodeBlock]:
    with suppress(OperationalError), transaction.atomic():
        if stored := list(EpisodeBlock.objects.filter(number=number)):
            return stored
        if not EpisodeBlock.objects.exclude(number=None).exists():
            add_triggers()  # A crash at the end of a migration may have left them out.
        blocks = _pack(_episodes_of(number).select_for_update(), number)
        # An empty block records that these ids have no episodes.
        return EpisodeBlock.objects.bulk_create(blocks or [EpisodeBlock(number=number)])
    return _pack(_episodes_of(number), number)  # The disk is full, and the page must still open.


def _pack(episodes: QuerySet[Episode], number: int | None) -> list[EpisodeBlock]:
    groups = defaultdict(list)
    columns = ("task", "checkpoint", "kind", "outcome", "is_excluded", *_NUMBERS)
    for row in episodes.values_list(*columns):
        groups[row[:2]].append(row[2:])
    return [
        EpisodeBlock(
            number=number, task=task, checkpoint=name, arrays=safetensors.numpy.save(_arrays(rows))
        )
        for (task, name), rows in groups.items()
    ]


def _arrays(rows: list[tuple[Any, ...]]) -> dict[str, NDArray[Any]]:
    kinds, outcomes, is_excluded, *numbers = zip(*rows, strict=True)
    kind, outcome = np.array(kinds), np.array(outcomes)
    # A missing robot or version becomes 0.
    arrays = dict(zip(_NUMBERS, np.nan_to_num(np.array(numbers, float)), strict=True))
    for name, array in arrays.items():
        if ((whole := array.astype(np.min_scalar_type(int(array.max())))) == array).all():
            arrays[name] = whole
    return arrays | {
        "is_live": np.isin(kind, (Kind.ONLINE, Kind.DEPLOYED)) & (arrays["robot_id"] > 0),
        "is_trainable": (kind != Kind.DEPLOYED) & ~np.array(is_excluded),
        "interrupted": outcome == Outcome.INTERRUPTED,
        "unmarked": outcome == Outcome.UNMARKED,
    }


def add_triggers(using: str = DEFAULT_DB_ALIAS, **_: Any) -> None:
    connection = connections[using]
    if {_EPISODES, _BLOCKS} <= set(connection.introspection.table_names()):
        for statement in _ADD_TRIGGERS[connection.vendor]:
            connection.cursor().execute(statement)


def drop_triggers(using: str, plan: list[Any], **_: Any) -> None:
    """Drop the triggers and blocks before a migration, in which SQLite may rebuild their tables."""
    connection = connections[using]
    if plan and _BLOCKS in connection.introspection.table_names():
        connection.cursor().execute(f"DELETE FROM {_BLOCKS} WHERE number IS NOT NULL")
        for statement in _DROP_TRIGGERS[connection.vendor]:
            connection.cursor().execute(statement)
