"""Lists the public interface, a fact to a line. `make pins` adds the new ones to interface.txt."""

import ast
import json
import re
import sys
from pathlib import Path

import msgspec
from django.core.management import load_command_class
from django.urls import URLResolver, get_resolver

import thrifty
from robots import protocol
from robots.agent import journal
from robots.study import messages
from robots.tasks import TASKS, names
from tests.promises.python_names import python_facts
from thrifty import episode_file, policy
from thrifty.config import PRESETS
from thriftyweb.cli import OWN_COMMANDS

PINS = Path(__file__).with_suffix(".txt")
PACKAGES = ("thrifty", "robots")
ROOT = Path(thrifty.__file__).parents[1]


def read_pins():
    return set(PINS.read_text().splitlines())


def facts(pinned):
    others = (_commands(), _routes(), _pages(), _messages(), _versions(), _names_in_the_manual())
    return python_facts(PACKAGES, pinned).union(*others)


def breaks(pinned, found):
    """Return what has gone, and what something that is pinned has begun to require."""
    owners = {" ".join(words[:n]) for words in map(str.split, pinned) for n in (2, 3)}
    gone = {f"gone: {fact}" for fact in pinned - found if " requires " not in fact}
    required = (fact for fact in found - pinned if " requires " in fact)
    return sorted(gone | {f"new: {f}" for f in required if f.split(" requires ")[0] in owners})


def _commands():
    for app, commands in OWN_COMMANDS.items():
        for name in commands:
            yield f"command {name}"
            actions = load_command_class(app, name).create_parser("", name)._actions
            positional = (action.dest for action in actions if not action.option_strings)
            yield from (f"command {name} #{n}={each}" for n, each in enumerate(positional))
            for action in actions:
                if action.help != "==SUPPRESS==" and action.dest not in ("help", "skip_checks"):
                    flag = (action.option_strings or [action.dest])[-1]
                    yield from _field(f"command {name}", flag, action.required)
                    yield from (f"command {name} {each}" for each in action.option_strings)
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
            values = _choices(schema["properties"][field])
            yield from (f"schema {name} {field}={value}" for value in values)
            is_input = schema.get("additionalProperties") is False
            yield from _field(
                f"schema {name}", field, is_input and field in schema.get("required", ())
            )
        yield from (f"schema {name} ={value}" for value in schema.get("enum", ()))


def _pages(resolver=None, prefix="/"):
    for each in (resolver or get_resolver()).url_patterns:
        path = prefix + re.sub("<.*?>", "<>", str(each.pattern))
        if not isinstance(each, URLResolver):
            yield f"page {path}"
        elif path not in ("/admin/", "/api/v1/"):
            yield from _pages(each, path)


def _versions():
    """List each version that is still understood, so that a new one takes none away."""
    from thriftyweb.fleet.admission import wrong_version

    for number in range(1, protocol.VERSION + 1):
        if not wrong_version(json.dumps({"protocol": number})):
            yield f"version of the protocol {number}"
    # test_releases.py shows that the old ones really open.
    for name, module in {"journals": journal, "episodes": episode_file, "policies": policy}.items():
        yield from (f"version of {name} {n}" for n in range(1, module.FORMAT_VERSION + 1))


def _names_in_the_manual():
    """The manual's Python names are in the packages. These are its others."""
    yield from (f"task {name}" for name in TASKS)
    yield from (f"task {prefix}" for prefix in (names.ROBOSUITE, names.GYMNASIUM, names.DATASET))
    yield from (f"preset {name}" for name in PRESETS)
    yield f"entry points {names.ENTRY_POINT_GROUP}"
    manual = "".join(path.read_text() for path in ROOT.glob("docs/*.md"))
    variables = set(re.findall(r"\b(?:THRIFTY_[A-Z_]+|[A-Z]+_URL|MUJOCO_GL)\b", manual))
    for package in (*PACKAGES, "thriftyweb", "worker"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Constant) and node.value in variables:
                    yield f"variable {node.value}"


def _messages():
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
            yield from (f"message {name} {field}={value}" for value in _choices(kind))


def _choices(schema):
    yield from schema.get("enum", ())
    for inner in schema.get("anyOf", ()):
        yield from _choices(inner)


def _field(owner, name, is_required):
    yield f"{owner} {name}"
    if is_required:
        yield f"{owner} requires {name}"


if __name__ == "__main__":
    import django

    django.setup()
    found = facts(pinned := read_pins())
    if broken := breaks(pinned, found):
        sys.exit("\n".join(["Nothing is pinned while the promise is broken:", *broken]))
    PINS.write_text("".join(f"{fact}\n" for fact in sorted(pinned | found)))
