"""Lists the public interface, a fact to a line. `make pins` adds the new ones to interface.txt."""

import inspect
from pathlib import Path

import msgspec
from django.core.management import load_command_class

import robots
from robots import protocol
from robots.agent import journal
from robots.study import messages
from thriftyweb.cli import OWN_COMMANDS

PINS = Path(__file__).with_suffix(".txt")


def facts():
    return {*_python(), *_commands(), *_routes(), *_messages()}


def _python():
    for name in robots.__all__:
        yield f"python robots.{name}"
        if not name.endswith("Error"):
            for parameter in inspect.signature(getattr(robots, name)).parameters.values():
                is_required = parameter.default is parameter.empty
                yield from _field(f"python robots.{name}", parameter.name, is_required)


def _commands():
    for app, names in OWN_COMMANDS.items():
        for name in names:
            yield f"command {name}"
            for action in load_command_class(app, name).create_parser("", name)._actions:
                if action.help != "==SUPPRESS==" and action.dest not in ("help", "skip_checks"):
                    flag = (action.option_strings or [action.dest])[-1]
                    yield from _field(f"command {name}", flag, action.required)
                    yield from (f"command {name} {flag}={each}" for each in action.choices or ())


def _routes():
    from thriftyweb.api import api

    document = api.get_openapi_schema()
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            yield (route := f"route {method.upper()} {path}")
            for each in operation["parameters"]:
                yield from _field(route, each["name"], each["required"])
    for name, schema in document["components"]["schemas"].items():
        for field in schema.get("properties", ()):
            is_input = schema.get("additionalProperties") is False
            yield from _field(
                f"schema {name}", field, is_input and field in schema.get("required", ())
            )
        yield from (f"schema {name} ={value}" for value in schema.get("enum", ()))


def _messages():
    yield f"version of the protocol {protocol.VERSION}"
    yield f"version of journals {journal.FORMAT_VERSION}"
    for module in (protocol, messages):
        for name, value in vars(module).items():
            if name.endswith("_PATH") or name.startswith("CLOSE_"):
                yield f"socket {name}={value}"
    sent = [protocol.FromRobot, protocol.FromSupervisor, messages.FromParticipant, protocol.View]
    _, read = msgspec.json.schema_components([*sent, messages.FromStation])
    _, written = msgspec.json.schema_components(
        [protocol.ToRobot, protocol.ToSupervisor, messages.ToParticipant, messages.ToStation]
    )
    for name, schema in (written | read).items():
        for field, kind in schema.get("properties", {}).items():
            yield from _field(
                f"message {name}", field, name in read and field in schema["required"]
            )
            yield from (f"message {name} {field}={value}" for value in kind.get("enum", ()))


def _field(owner, name, is_required):
    yield f"{owner} {name}"
    if is_required:
        yield f"{owner} requires {name}"


if __name__ == "__main__":
    import django

    django.setup()
    pinned = PINS.read_text().splitlines() if PINS.exists() else []
    PINS.write_text("".join(f"{fact}\n" for fact in sorted({*pinned, *facts()})))
