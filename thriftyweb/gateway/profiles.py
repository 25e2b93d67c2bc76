"""Changes to a site profile, each of which goes into the change log."""

from collections.abc import Iterator
from typing import Any

import msgspec
from django.db import transaction

from robots.dvrk.profile import Profile
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Robot
from thriftyweb.gateway.models import Site


def as_json(profile: Profile) -> dict[str, Any]:
    return dict(msgspec.json.decode(msgspec.json.encode(profile)))


@transaction.atomic
def save_profile(user: User, robot: Robot, profile: Profile) -> None:
    """Store a gateway's profile, and log each setting that the user has changed."""
    old, new = dict(_settings(as_json(Site.of(robot).profile))), dict(_settings(as_json(profile)))
    for name in sorted(old.keys() | new.keys()):
        if old.get(name) != new.get(name):
            changes.record(user, robot, name, old.get(name), new.get(name))
    Site.objects.update_or_create(robot=robot, defaults={"stored_profile": as_json(profile)})


def _settings(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
