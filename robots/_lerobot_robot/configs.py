"""Makes a robot and its leader from LeRobot's own flags, as `lerobot-teleoperate` does."""

import contextlib
import dataclasses
import difflib
import importlib
import io
import logging
import pkgutil
import time
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from robots._lab_policies.functions import look_in_current_folder
from robots._lerobot_robot.device import Device
from robots._text import cause
from thrifty.errors import ThriftyError

_PLUGIN_FLAG = ".discover_packages_path"
_REPEAT_AFTER_S = 10


def make_devices(flags: Mapping[str, str]) -> tuple[Device, Device | None]:
    """Return the robot and its leader, unconnected. `flags` has keys such as "robot.port"."""
    look_in_current_folder()  # For a lab's own plugin.
    try:
        import draccus
        from lerobot import cameras, robots, teleoperators
        from lerobot.configs.parser import load_plugin
        from lerobot.utils.import_utils import register_third_party_plugins
    except ImportError as error:
        raise ThriftyError(
            f"--robot.type needs LeRobot beside this client ({cause(error)}). For an SO-101, run"
            " `pip install 'lerobot[feetech]'` in Python 3.12 or later."
        ) from error
    for handler in logging.getLogger().handlers:
        handler.addFilter(_Repeats())
    roles = {"robot": (robots, robots.RobotConfig, robots.make_robot_from_config)}
    if "teleop.type" in flags:
        make_leader = teleoperators.make_teleoperator_from_config
        roles["teleop"] = (teleoperators, teleoperators.TeleoperatorConfig, make_leader)
    complaint = io.StringIO()
    try:
        register_third_party_plugins()
        for package in (value for flag, value in flags.items() if flag.endswith(_PLUGIN_FLAG)):
            load_plugin(package)
        for name in _modules_of(cameras):
            _try_import(name)
        for role, (package, base, _) in roles.items():
            _register(package, base, role, flags)
        schema = dataclasses.make_dataclass("Flags", [(r, each[1]) for r, each in roles.items()])
        words = [f"--{flag}={flags[flag]}" for flag in flags if not flag.endswith(_PLUGIN_FLAG)]
        with contextlib.redirect_stderr(complaint):  # It prints pages of usage, and exits.
            configs = draccus.parse(schema, args=words)
        made = {
            role: Device(make(getattr(configs, role)), role, flags)
            for role, (_, _, make) in roles.items()
        }
    except ThriftyError:
        raise
    except SystemExit:
        said = complaint.getvalue().rpartition("error: ")[2].strip()
        raise ThriftyError(f"LeRobot refuses its flags: {said:.400}") from None
    except Exception as error:  # A plugin is anyone's code.
        raise ThriftyError(f"LeRobot cannot use its flags. {_causes(error):.600}") from error
    return made["robot"], made.get("teleop")


def _register(package: ModuleType, base: Any, role: str, flags: Mapping[str, str]) -> None:
    """Import modules until the role's type is known. All of them would take several seconds."""
    wanted = flags[f"{role}.type"]
    has_parts = sum(flag.startswith(f"{role}.") and flag.endswith(".type") for flag in flags) > 1
    names = _modules_of(package)
    for name in difflib.get_close_matches(f"{package.__name__}.{wanted}", names, len(names), 0):
        if wanted in base.get_known_choices() and not has_parts:
            return
        _try_import(name)
    if wanted not in (known := base.get_known_choices()):
        raise ThriftyError(
            f"LeRobot knows no --{role}.type={wanted:.60}. It knows {', '.join(sorted(known))}."
        )


def _modules_of(package: ModuleType) -> list[str]:
    return [each.name for each in pkgutil.iter_modules(package.__path__, f"{package.__name__}.")]


def _try_import(name: str) -> None:
    with contextlib.suppress(ImportError):  # Its driver is an extra that is not installed.
        importlib.import_module(name)


def _causes(error: BaseException) -> str:
    """Join an error to its causes, as draccus names the flag in one and the fault in another."""
    inner = error.__cause__
    return f"{error} {_causes(inner)}" if inner and str(inner) not in str(error) else str(error)


class _Repeats(logging.Filter):
    """Lets each of LeRobot's log lines through only now and then, and not at every step."""

    def __init__(self) -> None:
        super().__init__()
        self._due_at: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        line, now = (record.name, record.lineno), time.monotonic()
        if record.name.startswith("lerobot"):
            if now < self._due_at.get(line, now):
                return False
            self._due_at[line] = now + _REPEAT_AFTER_S
        return True
