"""Marks, excludes and trims episodes. Each edit is logged, and can be undone."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import msgspec
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import QuerySet

from robots.datasets.naming import counted, some_of
from robots.tasks.spec import Task
from thrifty.episode import Kind, Outcome
from thrifty.errors import BadDataError, ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes, team
from thriftyweb.training import jobs
from thriftyweb.training.episodes import trimming
from thriftyweb.training.episodes.episode_filter import MAX_SELECTED
from thriftyweb.training.models.episodes import Episode, EpisodeEdit
from thriftyweb.training.tasks import catalog

_BATCH = 500

Values = dict[str, Any]

_TRIM = ("trim_start", "trim_stop")
_FOR_ADMINISTRATORS = {"is_excluded", "excluded_interventions", *_TRIM}
_READ = (
    *("task", "kind", "robot", "steps", "interventions", "motion"),
    *("outcome", "success", "is_marked", "is_reviewed", *_FOR_ADMINISTRATORS),
)


@dataclass(frozen=True, kw_only=True)
class Edit:
    """What to change in each episode. None leaves that part as it is."""

    success: bool | None = None
    is_reviewed: bool | None = None
    is_excluded: bool | None = None
    excluded_interventions: Collection[int] | None = None
    trim_start: int | None = None
    trim_stop: int | None = None
    trim_still_ends: bool | None = None


@dataclass(frozen=True)
class Result:
    edit: EpisodeEdit | None  # None if nothing had to change.
    refusals: list[str]  # One for each episode that the edit does not apply to.


def may_mark(user: User, episode: Episode) -> bool:
    """Return whether the user may drive the episode's robot, or for an import, every robot."""
    return user.can_drive and _is_among(episode, team.teammate(user).robots)


def takes_verdict(episode: Episode, task: Task) -> bool:
    """Return whether a person gives or corrects the outcome, and not the environment."""
    if task.is_real or episode.outcome == Outcome.UNMARKED:
        return True
    if episode.outcome not in (Outcome.SUCCESS, Outcome.FAILURE):
        return False
    return not task.is_judged or episode.is_marked


@transaction.atomic
def apply(user: User, episodes: QuerySet[Episode], edit: Edit) -> Result:
    """Edit the episodes that it applies to. If it applies to none, raise the first one's cause."""
    rows = list(episodes.only(*_READ)[: MAX_SELECTED + 1])
    if len(rows) > MAX_SELECTED:
        raise BadDataError(f"One edit may change {MAX_SELECTED:,} episodes. Choose fewer.")
    if not rows:
        raise ThriftyError("There is no such episode. It may have been deleted.")
    asked = {name for name, value in vars(edit).items() if value is not None}
    _check_rights(user, rows, needs_administrator=bool(asked - {"success", "is_reviewed"}))
    task_of, wanted, errors = cache(catalog.known_task), [], []
    for row in rows:
        try:
            wanted.append((row, _new_values(row, task_of(row.task), edit)))
        except ThriftyError as error:
            errors.append(error)
    if errors and not wanted:
        raise errors[0]
    made = _save(user, wanted)
    record = EpisodeEdit.objects.create(user=user, changes=made) if made else None
    return Result(record, list(map(str, errors)))


@transaction.atomic
def undo(user: User, edit: EpisodeEdit) -> list[int]:
    """Put back what the edit replaced, and return the ids of the episodes that this changed.

    An episode in which the same fields have been changed again since is left as it is.
    """
    if edit.user_id != user.pk and not user.is_administrator:
        raise PermissionDenied("Only an administrator can undo another person's edit.")
    wanted = [
        (row, before)
        for before, after, ids in edit.changes
        for row in Episode.with_deleted.in_bulk(ids).values()
        if all(getattr(row, name) == value for name, value in after.items())
    ]
    if not wanted:
        raise ThriftyError("The edit cannot be undone, as its episodes have been changed since.")
    is_restricted = any(_FOR_ADMINISTRATORS & values.keys() for _, values in wanted)
    _check_rights(user, [row for row, _ in wanted], is_restricted)
    _save(user, wanted)
    edit.delete()
    return [row.pk for row, _ in wanted]


def _check_rights(user: User, rows: Iterable[Episode], needs_administrator: bool) -> None:
    if needs_administrator and not user.is_administrator:
        raise PermissionDenied("Only an administrator can exclude or trim an episode.")
    own_robots = team.teammate(user).robots
    if not (user.can_drive and all(_is_among(row, own_robots) for row in rows)):
        raise PermissionDenied("Only someone who may drive its robot can mark an episode.")


def _is_among(episode: Episode, robots: Collection[int] | None) -> bool:
    return robots is None or episode.robot_id in robots


def _new_values(row: Episode, task: Task, edit: Edit) -> Values:
    values: Values = {"is_reviewed": edit.is_reviewed, "is_excluded": edit.is_excluded}
    values = {name: value for name, value in values.items() if value is not None}
    outcome = Outcome.SUCCESS if edit.success else Outcome.FAILURE
    if edit.success is not None and not takes_verdict(row, task):
        raise ThriftyError(f"{row} ended as {row.outcome}, and needs no verdict.")
    if edit.success is not None and outcome != row.outcome:
        values |= {"outcome": outcome.value, "success": edit.success, "is_marked": True}
    if (numbers := edit.excluded_interventions) is not None:
        if unknown := [n for n in numbers if not 0 <= n < row.interventions]:
            raise BadDataError(
                f"excluded_interventions: {row} has {row.interventions}, "
                f"numbered from 0, and so no number {unknown[0]}."
            )
        values["excluded_interventions"] = sorted(set(numbers))
    kept = trimming.without_still_ends(row, task) if edit.trim_still_ends else row.kept
    start = kept.start if edit.trim_start is None else edit.trim_start
    stop = kept.stop if edit.trim_stop is None else edit.trim_stop
    if not 0 <= start < stop <= row.steps:
        raise BadDataError(
            f"{row} cannot keep the steps from {start} up to {stop}. It has {row.steps}, "
            "numbered from 0, and one at least must remain."
        )
    return values | {"trim_start": start, "trim_stop": stop if stop < row.steps else None}


def _save(
    user: User, wanted: list[tuple[Episode, Values]]
) -> list[tuple[Values, Values, list[int]]]:
    """Write and log the values that differ, and return them as `EpisodeEdit.changes` holds them."""
    alike: dict[bytes, list[int]] = defaultdict(list)
    logged: dict[str, list[tuple[Episode, str, str]]] = defaultdict(list)
    for row, values in wanted:
        after = {name: value for name, value in values.items() if value != getattr(row, name)}
        if after.keys() & _TRIM:  # Undoing one end alone could leave no step.
            after |= {name: values[name] for name in _TRIM}
        if not after:
            continue
        before, old = {name: getattr(row, name) for name in after}, _in_words(row)
        alike[msgspec.json.encode([before, after])].append(row.pk)
        vars(row).update(after)
        for group, new in _in_words(row).items():
            if new != old[group]:
                logged[group].append((row, old[group], new))
    made = [
        (*msgspec.json.decode(pair, type=tuple[Values, Values]), ids) for pair, ids in alike.items()
    ]
    for _, after, ids in made:
        remeasure = {"motion": None} if "trim_start" in after else {}
        for at in range(0, len(ids), _BATCH):
            Episode.with_deleted.filter(pk__in=ids[at : at + _BATCH]).update(**after, **remeasure)
    _follow_up(user, logged)
    return made


def _follow_up(user: User, logged: dict[str, list[tuple[Episode, str, str]]]) -> None:
    """Log one line for each kind of change, and retrain the tasks whose training data changed."""
    changed: list[Episode] = []
    for group, lines in logged.items():
        rows, old, new = zip(*lines, strict=True)
        subject = rows[0] if len(rows) == 1 else counted(len(rows), "episode")
        changes.record(user, subject, group, *(some_of(dict.fromkeys(each)) for each in (old, new)))
        changed += rows
    for task in {row.task for row in changed if row.kind != Kind.DEPLOYED}:
        jobs.request_fresh_training(task)


def _in_words(row: Episode) -> dict[str, str]:
    excluded = ["the episode"] if row.is_excluded else []
    excluded += [f"intervention {number + 1}" for number in row.excluded_interventions]
    return {
        "outcome": str(row.outcome),
        "excluded": ", ".join(excluded) or "nothing",
        "kept steps": f"{row.kept.start} to {row.kept.stop - 1}" if row.is_trimmed else "all",
    }
