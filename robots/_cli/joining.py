"""`thriftyweb-robot join`, which runs a robot until Ctrl-C."""

import argparse
import contextlib
import signal
from typing import Any

import gymnasium

from robots._cli import arguments, lab_code, lerobot_rig
from robots.agent.joining import join
from robots.agent.server import Server
from robots.tasks.names import check_name


def run(options: argparse.Namespace) -> None:
    # Check these first, so that a typing mistake does not power up any hardware.
    server = Server(options.server, arguments.token())
    check_name(options.task)
    # A service manager's stop must hold the robot and close its journal, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with lab_code.no_joining(), contextlib.ExitStack() as opened:
        env: gymnasium.Env[Any, Any]
        given: dict[str, Any]
        if options.lerobot:
            rig = lerobot_rig.Rig(options)
            opened.enter_context(rig.connected())
            env, given = rig.env, rig.task_options | {"rate_hz": rig.rate_hz, "leader": rig.leader}
        else:
            given = lab_code.task_options(options) | {"rate_hz": options.rate_hz}
            env = lab_code.make_env(options.env)
        if options.lerobot or options.real_time:
            given["real_time"] = True
        given |= {"policy": options.policy, "policy_timeout_s": options.policy_timeout}
        with contextlib.suppress(KeyboardInterrupt):
            join(env, options.task, server.url, token=server.token, **given)
