import contextlib
import json
import shlex
import signal
from importlib import import_module
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from robots._so101_emulator.control import HOST, USAGE, do
from robots._so101_emulator.folder import control_url
from robots.sim.gl import choose_backend, requested_backend
from thriftyweb.management.base import ThriftyCommand, between

CAMERAS = {"both": ("front", "wrist"), "front": ("front",), "wrist": ("wrist",), "none": ()}
SIZES = {"640x480": (640, 480), "320x240": (320, 240), "160x120": (160, 120)}


class Command(ThriftyCommand):
    help = "Run an emulated SO-101 and its leader arm, for LeRobot to connect to."

    def add_arguments(self, parser: CommandParser) -> None:
        add, default = parser.add_argument, "default: %(default)s"
        seconds: dict[str, Any] = {"type": between(0.0, 3600.0), "metavar": "SECONDS"}
        add(
            "--port",
            type=between(0, 65533),
            default=0,
            help="its control port, with the cameras on the next two; default: any free ones",
        )
        add("--cameras", choices=CAMERAS, default="both", help=f"the cameras to stream; {default}")
        add("--size", choices=SIZES, default="640x480", help=f"the pictures' size; {default}")
        add(
            "--hand",
            choices=("script", "follower", "still"),
            default="script",
            help=f"what moves the leader; {default}",
        )
        add(
            "--renew",
            default=2.0,
            help=f"the time from placing the cube to a new scene, or 0 for never; {default}",
            **seconds,
        )
        add(
            "--drop",
            type=between(0.0, 1.0),
            default=0.0,
            metavar="SHARE",
            help="the share of the servos' packets to lose",
        )
        add(
            "--unplug-every",
            default=0.0,
            help="unplug the follower for 3 s at this interval",
            **seconds,
        )
        add("--seed", type=between(0, 2**32 - 1), help="the scenes' seed; default: random")
        add("--do", metavar="ACTION", help=f"control a running emulator: {USAGE}")

    def handle(self, *args: Any, **options: Any) -> None:
        port, home = options["port"], settings.THRIFTY_HOME
        if options["do"] is not None:
            url = f"http://{HOST}:{port}" if port else control_url(home)
            self.stdout.write(json.dumps(do(url, options["do"])))
            return
        if requested_backend():
            choose_backend()  # MuJoCo cannot even be imported with one that does not work.
        # Imported by name, so that the import rules see no path from the web side to a simulator.
        emulator = import_module("robots._so101_emulator.station")
        chosen = emulator.Settings(
            home=home,
            port=port,
            seed=options["seed"],
            cameras=CAMERAS[options["cameras"]],
            size=SIZES[options["size"]],
            hand=options["hand"],
            renew_s=options["renew"],
            drop_share=options["drop"],
            unplug_every_s=options["unplug_every"],
        )
        with emulator.Station(chosen) as station:
            signal.signal(signal.SIGTERM, lambda *_: station.stop())
            self._say(station.ports["follower"].path)
            station.run(
                lambda: self._say(
                    "That is the port of an emulated SO-101. These flags connect LeRobot to it:",
                    shlex.join(station.flags("follower")),
                    "These connect it to the emulated leader arm:",
                    shlex.join(station.flags("leader")),
                    f"The emulator is ready, and its control is at {station.url}",
                )
            )

    def _say(self, *lines: str) -> None:
        with contextlib.suppress(BrokenPipeError):  # A script may want only the first line.
            self.stdout.write("\n".join(lines))
            self.stdout.flush()
