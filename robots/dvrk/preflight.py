"""Compares a site profile with what ROS really offers."""

import logging

from robots.dvrk.profile import Profile
from robots.dvrk.rosbridge import Rosbridge, RosError
from robots.dvrk.topics import all_topics

logger = logging.getLogger(__name__)


def find_problems(ros: Rosbridge, profile: Profile) -> list[str]:
    """Return a sentence for each topic or service that is missing or has the wrong type.

    Call this before subscribing or advertising, as either would put the topic on ROS's list.
    """
    try:
        listing = ros.call("/rosapi/topics")
        found = dict(zip(listing["topics"], listing["types"], strict=True))
        services = ros.call("/rosapi/services")["services"]
    except (RosError, KeyError, TypeError, ValueError) as error:
        if not ros.is_open:
            raise RosError(str(error)) from error
        logger.debug("With no rosapi node, only the state, pose and camera are checked: %s", error)
        return []
    problems = []
    ros_version = 2 if any("/msg/" in kind for kind in found.values()) else 1
    if found and ros_version != profile.ros_version:
        problems.append(f"This is ROS {ros_version}, but the profile says {profile.ros_version}.")
    for name, wanted in all_topics(profile):
        if name not in found:
            problems.append(f"The topic {name} is missing.")
        elif (kind := found[name].replace("/msg/", "/")) != wanted:
            problems.append(f"The topic {name} is a {kind:.60}, not a {wanted}.")
    if (trigger := profile.camera.trigger) and trigger not in services:
        problems.append(f"The service {trigger} is missing.")
    return problems
