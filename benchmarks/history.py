"""Fills the database with a made-up history of a fleet, to measure pages and training against."""

import random
import uuid
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from django.core.management.color import no_style
from django.db import connection, transaction
from django.db.models import Max, Model
from django.utils import timezone

import thrifty.episode
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.episode import Actor, Kind, Outcome, Reason, Step
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Change, HelpRequest, Lease, Robot
from thriftyweb.journals.models import Journal
from thriftyweb.training import store
from thriftyweb.training.episodes import flags
from thriftyweb.training.models import Episode, PolicyVersion

TASK = PEG_INSERTION.name
SPAN = timedelta(days=180)
STEPS = 100
OUTCOME_WEIGHTS = {Outcome.SUCCESS: 80, Outcome.TIMEOUT: 17, Outcome.INTERRUPTED: 3}
EPISODES_PER_CHANGE = 10


@transaction.atomic
def add_history(
    episodes: int,
    robots: int = 10,
    driven_share: float = 0.2,
    episodes_per_version: int = 20,
    examples: Sequence[thrifty.episode.Episode] = (),
) -> None:
    """Add episodes over the last half year, with their journals, requests, leases and versions.

    Each episode shares its file and its counts with one of the examples, of which some must be
    driven and some not.
    """
    rng, now = random.Random(episodes), timezone.now()
    fleet = [Robot.objects.get_or_create(name=f"arm-{n}")[0] for n in range(robots)]
    driver = User.objects.get_or_create(username="driver")[0].pk
    examples = examples or [_episode(driver, driven_steps) for driven_steps in (0, 10)]
    added = store.add_episodes(PEG_INSERTION, examples, Episode.Source.ROBOT)
    while flags.is_any_unchecked():  # Or a worker would have to check every copy.
        flags.check_new()
    stored = list(Episode.objects.filter(pk__in=[row.pk for row, _ in added]))
    alone = [row for row in stored if not row.supervisor_steps]
    helped = [row for row in stored if row.supervisor_steps]
    first_id = Episode.with_deleted.aggregate(last=Max("pk"))["last"] + 1
    first_version = PolicyVersion.objects.count() + 1

    rows, driven, versions = [], [], []
    for number in range(episodes):
        at = now - SPAN * (1 - (number + 1) / episodes)
        like = rng.choice(helped if rng.random() < driven_share else alone)
        [outcome] = rng.choices(list(OUTCOME_WEIGHTS), list(OUTCOME_WEIGHTS.values()))
        version = first_version + number // episodes_per_version
        row = {
            "id": first_id + number,
            "digest": f"{rng.getrandbits(256):064x}",
            "robot_id": rng.choice(fleet).pk,
            "policy_version": version,
            "success": outcome is Outcome.SUCCESS,
            "outcome": outcome.value,
            "created_at": at,
            "minute": int(at.timestamp() // 60),
        }
        rows.append((like, row))
        if like.supervisor_steps:
            driven.append(row)
        if number % episodes_per_version == 0:
            versions.append(_version(version, row["id"], 10 * len(driven), at, rng))
    versions[-1].last_episode_id = first_id + episodes - 1  # No training is due.
    _insert(Episode, rows)
    PolicyVersion.objects.bulk_create(versions)
    _add_records([row for _, row in rows], driven, driver)


def _add_records(episodes: list[dict[str, Any]], driven: list[dict[str, Any]], user: int) -> None:
    def add(like: Model, rows: list[dict[str, Any]], **columns: str) -> None:
        """Add a row for each episode. `columns` say which of its values fills which column."""
        values = ({name: row[source] for name, source in columns.items()} for row in rows)
        _insert(type(like), [(like, each) for each in values])

    for row in driven:
        row["uid"] = uuid.uuid4()
    robot, at = {"robot_id": "robot_id"}, "created_at"
    journal = Journal(state=Journal.State.STORED, size=50_000, received=50_000)
    add(journal, episodes, name="digest", episode_id="id", touched_at=at, **robot)
    add(Episode.supervisors.through(user_id=user), driven, episode_id="id")
    request = HelpRequest(reason="novel", state=HelpRequest.State.CLOSED)
    add(request, driven, id="id", uid="uid", asked_at=at, **robot)
    lease = Lease(user_id=user, purpose="help", ending="ceded")
    add(lease, driven, id="uid", request_id="id", started_at=at, ended_at=at, **robot)
    change = Change(username="driver", subject="arm", field="alpha", old="1%", new="2%")
    add(change, episodes[::EPISODES_PER_CHANGE], at=at, **robot)


def _insert(model: type[Model], rows: Iterable[tuple[Model, dict[str, Any]]]) -> None:
    """Insert copies of some rows, each with a few values of its own, faster than `bulk_create`."""
    fields = {field.attname: field for field in model._meta.concrete_fields}
    shared: dict[int, dict[str, Any]] = {}

    def prepared(values: dict[str, Any]) -> dict[str, Any]:
        return {name: fields[name].get_db_prep_save(values[name], database) for name in values}

    table = []
    with connection.cursor() as cursor:
        database = cursor.db
        for like, own in rows:
            if id(like) not in shared:
                names = [name for name in fields if name != "id"]
                shared[id(like)] = prepared({name: getattr(like, name) for name in names})
            table.append(shared[id(like)] | prepared(own))
        if table:
            columns = ", ".join(map(connection.ops.quote_name, table[0]))
            places = ", ".join(["%s"] * len(table[0]))
            insert = f"INSERT INTO {model._meta.db_table} ({columns}) VALUES ({places})"
            cursor.executemany(insert, [list(row.values()) for row in table])
        for statement in connection.ops.sequence_reset_sql(no_style(), [model]):
            cursor.execute(statement)


def _version(
    version: int, last_episode_id: int, supervisor_steps: int, at: datetime, rng: random.Random
) -> PolicyVersion:
    return PolicyVersion(
        task=TASK,
        version=version,
        last_episode_id=last_episode_id,
        supervisor_steps=supervisor_steps,
        settings={"stand-in for a real version's settings": "x" * 700},
        status=PolicyVersion.Status.ACCEPTED,
        evaluation_successes=rng.randint(5, 10),
        evaluation_episodes=10,
        created_at=at,
    )


def _episode(user: int, driven_steps: int) -> thrifty.episode.Episode:
    observation, action = np.full(PEG_INSERTION.observation_size, driven_steps / 100), np.zeros(5)
    steps = [
        Step(
            observation=observation,
            action=action,
            next_observation=observation,
            actor=Actor.PERSON if is_driven else Actor.ROBOT,
            user=user * is_driven,
            reason=Reason.NOVEL if number == STEPS - driven_steps else Reason.NONE,
            scores=(0.1, 0.2, 0.3, 0.4),
            outcome=None,
            alpha=0.01,
            seconds=thrifty.episode.Seconds(*(0, 1.1, 0.21) if is_driven else (0.101, 0, 0)),
        )
        for number in range(STEPS)
        for is_driven in [number >= STEPS - driven_steps]
    ]
    return thrifty.episode.Episode.from_steps(steps, Kind.ONLINE, Outcome.SUCCESS)
