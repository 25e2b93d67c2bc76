"""`thriftyweb-robot join`."""

import argparse
import contextlib
import signal

from robots._cli import arguments, lab_code
from robots.agent.joining import join
from robots.agent.server import Server
from robots.tasks.names import check_name


def run(options: argparse.Namespace) -> None:
    # These come first, so that a slip of the keys does not power up any hardware.
    server = Server(options.server, arguments.token())
    check_name(options.task)
    # A service manager's stop must hold the robot and close its journal, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with lab_code.no_joining():
        given = lab_code.task_options(options)
        env = lab_code.make_env(options.env)
        given |= {"policy": options.policy, "policy_timeout_s": options.policy_timeout}
        with contextlib.suppress(KeyboardInterrupt):
            join(
                env, options.task, server.url, token=server.token, rate_hz=options.rate_hz, **given
            )
