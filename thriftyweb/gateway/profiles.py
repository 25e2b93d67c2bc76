"""Changes to a site profile, each of which goes into the change log."""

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
    old, new = (changes.flattened(as_json(each)) for each in (Site.of(robot).profile, profile))
    changes.record_differences(user, robot, old, new)
    Site.objects.update_or_create(robot=robot, defaults={"stored_profile": as_json(profile)})
