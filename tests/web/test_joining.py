"""What a robot's first connection costs the server."""

from django.db.models.signals import post_init

from tests import examples
from thriftyweb.fleet.models import Robot
from thriftyweb.training import store
from thriftyweb.training.tasks import inputs


def test_a_robot_that_joins_a_large_fleet_reads_no_other_robot(robot):
    store.add_policy(robot.task, examples.policy(), 1, 1)
    Robot.objects.bulk_create(Robot(name=f"other {number}") for number in range(20))
    read = []

    def note(instance, **_):
        read.append(instance.pk)

    post_init.connect(note, Robot)
    try:
        inputs.take_note(robot, {"needs_plain_policy": True})
    finally:
        post_init.disconnect(note, Robot)
    assert read == [robot.pk]
