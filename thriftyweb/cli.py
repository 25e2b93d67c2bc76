"""The `thriftyweb` command."""

import os
import sys
from importlib.metadata import version

from django.core.exceptions import ImproperlyConfigured
from django.core.management import execute_from_command_line, load_command_class

from thrifty.errors import ThriftyError
from thriftyweb.launcher.lifeline import exit_with_parent

INTERRUPTED = 130
OWN_COMMANDS = {
    "thriftyweb": (
        *("up", "robot", "gateway", "dvrk_emulator", "so101_emulator"),
        *("import_demos", "export_dataset"),
        *("token", "signin_link", "add_robot", "add_station", "study_station"),
        *("doctor", "backup", "restore", "web", "simulators"),
    ),
    "worker": ("worker", "experiment", "study_dry_run"),
    "benchmarks": ("bench",),
}


def main() -> None:
    exit_with_parent()
    os.environ["DJANGO_SETTINGS_MODULE"] = "thriftyweb.settings"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are small: more only spin.
    try:
        if sys.argv[1:] in ([], ["-h"], ["--help"]):
            _print_commands()
        elif sys.argv[1:] == ["--version"]:
            print(version("thriftyweb"))
        else:
            import thriftyweb.settings  # noqa: F401  Django would hide why they fail to load.

            execute_from_command_line(["thriftyweb", *sys.argv[1:]])
    except (ThriftyError, ImproperlyConfigured) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _print_commands() -> None:
    import django

    django.setup()
    print("usage: thriftyweb COMMAND [options]\n")
    for app, names in OWN_COMMANDS.items():
        for name in names:
            print(f"  {name:<16}{load_command_class(app, name).help}")
    print("\n`thriftyweb COMMAND --help` gives the options; `thriftyweb help` adds Django's own.")
