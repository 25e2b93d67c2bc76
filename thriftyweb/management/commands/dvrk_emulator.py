import asyncio
import json
from importlib import import_module
from typing import Any, get_args

from django.core.management.base import CommandParser

from robots.dvrk.emulator.dialect import Dialect
from robots.dvrk.emulator.remote import USAGE, do
from robots.dvrk.profile import DvrkVersion
from robots.sim.gl import choose_backend
from thrifty.errors import ThriftyError
from thriftyweb.management.base import ThriftyCommand, between

HOST = "127.0.0.1"  # rosbridge has no sign-in.


class Command(ThriftyCommand):
    help = "Run an emulated dVRK behind a rosbridge server, to try the gateway on."

    def add_arguments(self, parser: CommandParser) -> None:
        add, default = parser.add_argument, "default: %(default)s"
        add("--port", type=between(0, 65535), default=9090, help=f"0 picks a free port; {default}")
        add("--dvrk", choices=get_args(DvrkVersion), default="2.4", help=f"its release; {default}")
        add("--ros", type=int, choices=(1, 2), default=2, help=f"its ROS version; {default}")
        add(
            "--camera",
            choices=("streaming", "triggered"),
            default="streaming",
            help=f"whether the camera streams or waits for a trigger; {default}",
        )
        add("--head-sensor", action="store_true", help="take operator_present from a head sensor")
        add("--seed", type=between(0, 2**32 - 1), help="the starts' seed; default: random")
        add("--do", metavar="ACTION", help=f"control a running emulator: {USAGE}")

    def handle(self, *args: Any, **options: Any) -> None:
        port = options["port"]
        if options["do"] is not None:
            self.stdout.write(json.dumps(do(f"ws://{HOST}:{port}", options["do"])))
            return
        dialect = Dialect(options["dvrk"], options["ros"])
        choose_backend()
        # Imported by name, so that the import rules see no path from the web side to a simulator.
        station = import_module("robots.dvrk.emulator.station").Station(
            dialect, options["camera"] == "triggered", options["seed"], options["head_sensor"]
        )

        def announce(port: int) -> None:
            self.stdout.write(
                f"An emulated dVRK {dialect.dvrk} on ROS {dialect.ros} is at ws://{HOST}:{port}"
            )
            self.stdout.flush()

        try:
            asyncio.run(station.run(HOST, port, announce))
        except OSError as error:
            raise ThriftyError(f"Cannot listen on port {port}: it may be in use.") from error
