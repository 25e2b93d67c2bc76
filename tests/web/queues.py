"""Run jobs in the test's own process, and look into the real broker."""

from uuid import uuid4

from thriftyweb.jobs import broker, lifecycle
from thriftyweb.jobs.kinds import QUEUES
from worker.running import run_next


def claim(queue):
    return lifecycle.claim_next(queue, uuid4(), "test")


def work_off(*queues):
    """Run the jobs of these queues, or of all, until none is left.

    A job's heartbeat has a connection of its own, so the test needs `transaction=True`.
    """
    while any([run_next(queue) for queue in queues or QUEUES]):  # noqa: C419
        pass


def take_messages(queue):
    """Empty a queue of the real broker, and return how many messages it held."""
    with broker.app.connection() as link:
        return len(list(iter(lambda: link.default_channel.basic_get(queue, no_ack=True), None)))
