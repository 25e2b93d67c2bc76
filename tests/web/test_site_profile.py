"""What a site profile says of the console, and that released gateways can still read it."""

import msgspec.inspect
import pytest

from robots.dvrk.profile import Profile
from robots.dvrk.topics import console_topics
from tests.web.test_gateways import dvrk, submit  # noqa: F401
from thriftyweb.gateway.models import Site

# Release 0.1.0 refuses a profile with any other field or choice.
RELEASED_WORDS = """
    dvrk_version 2.0 2.1 2.2 2.3 2.4 ros_version 1 2 namespace arm PSM1 PSM2 PSM3 renames
    camera topic is_compressed trigger crop left top size console master MTML MTMR scale period_s
    limits table near_left near_right far_left pegs keep_out_m speed_m_s speed_ratio tolerance_m
    stale_pose_s stale_image_s move_timeout_s
"""


def words_of(kind):
    yield from map(str, getattr(kind, "values", ()))
    for field in getattr(kind, "fields", ()):
        yield field.name
        yield from words_of(field.type)
    for member in getattr(kind, "types", ()):
        yield from words_of(member)


def test_a_profile_has_only_the_fields_and_choices_that_released_gateways_know():
    assert list(words_of(msgspec.inspect.type_info(Profile))) == RELEASED_WORDS.split()


def drive_topic():
    return console_topics(Site.objects.get().profile, "MTMR").drive_pedal.name


def test_a_new_console_must_say_what_operator_present_is(submit):  # noqa: F811
    assert "A console needs this" in submit("profile/", master="MTMR").text
    assert not Site.objects.exists()


@pytest.mark.parametrize(("version", "pedal"), [("2.3", "footpedals"), ("2.4", "IO/IO1")])
def test_a_head_sensor_gives_way_to_the_pedals_own_topic(submit, version, pedal):  # noqa: F811
    site = {"master": "MTMR", "dvrk_version": version, "namespace": "lab"}
    submit("profile/", **site, operator_present="head")
    assert drive_topic() == f"/lab/{pedal}/coag"
    submit("profile/", renames="/console/operator_present /IO/left/coag")
    assert drive_topic() == "/IO/left/coag"
    submit("profile/", renames="/console/operator_present /IO/left/coag", operator_present="pedal")
    assert drive_topic() == "/lab/console/operator_present"
