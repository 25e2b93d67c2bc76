"""Whatever the manual names exists, even in a block that no test can run."""

import ast
import inspect
import re
import shlex

import pytest
from django.core.management import CommandError, get_commands, load_command_class

import robots
from robots._cli import arguments
from scripts.manual import command_reference, rest_reference
from tests.manual.blocks import FENCE, PAGES, ROOT, blocks_of, commands_of
from thrifty.errors import ThriftyError

BLOCKS = [block for page in PAGES for block in blocks_of(page)]
TARGETS = set(re.findall(r"^([a-z0-9-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
METHODS = "GET|POST|PUT|PATCH|DELETE"
A_ROBOT = ["--server", "http://127.0.0.1:8000", "--task", "dataset:arm", "--env", "Pendulum-v1"]


@pytest.fixture(scope="module")
def routes():
    return rest_reference.document()["paths"]


@pytest.fixture(scope="module")
def parsers():
    return command_reference.parsers()


def check_route(routes, path, method=None):
    path = path.partition("?")[0]
    methods = {
        name.upper()
        for template, operations in routes.items()
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template), path)
        for name in operations
    }
    assert method in methods if method else methods, f"The API has no {method or 'route'} {path}."


def check_shell(code, routes):
    for name, items in re.findall(r"^(\w+)=\((.*?)\)$", code, re.MULTILINE | re.DOTALL):
        code = code.replace(f'"${{{name}[@]}}"', " ".join(items.split()))
    for command in commands_of(code):
        for inner in re.findall(r"\$\((.*?)\)", command):
            check_command(shlex.split(inner), routes)
        check_command(shlex.split(command), routes)


def check_command(words, routes):
    while words and re.match(r"\w+=", words[0]):
        words = words[1:]
    match words:
        case ["thriftyweb" | "tw", name, *options]:
            assert name in get_commands(), f"There is no command {name}."
            command = load_command_class(get_commands()[name], name)
            command.create_parser("thriftyweb", name).parse_args(options)
        case ["thriftyweb-robot", *options]:
            arguments.parse(options)
        case ["--policy", *_]:
            arguments.parse(["join", *A_ROBOT, *words])
        case ["make", target, *variables]:
            assert target in TARGETS, f"The Makefile has no target {target}."
            for name, value in (variable.split("=", 1) for variable in variables):
                assert f"$({name})" in (ROOT / "Makefile").read_text(), f"make ignores {name}."
                if (target, name) == ("run", "ARGS"):
                    check_command(["thriftyweb", "up", *shlex.split(value)], routes)
        case ["curl", *options]:
            method = options[options.index("-X") + 1] if "-X" in options else None
            for path in re.findall(r"/api/v1/(?!openapi)\S+", " ".join(options)):
                check_route(routes, path, method)
    for word in words:
        if found := re.fullmatch(r"(?:\./)?((?:scripts|deploy|examples)/[\w./*-]+)", word):
            assert any(ROOT.glob(found[1])), f"There is no {word}."


def check_python(code):
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "robots.join":
            inspect.signature(robots.join).bind(*node.args, **{k.arg: k for k in node.keywords})


@pytest.mark.parametrize("block", BLOCKS, ids=str)
def test_a_block_uses_only_what_exists(block, routes):
    match block.language:
        case "sh":
            check_shell(block.code, routes)
        case "python":
            check_python(block.code)
        case "promql":
            source = (ROOT / "thriftyweb/dashboard/prometheus.py").read_text()
            for metric in re.findall(r"thriftyweb_(\w+)_total", block.code):
                assert f'"{metric}"' in source
        case language:
            assert language in ("text", "json"), "Name its language, or `text` if it is not code."
    if block.marker == "run by":
        file, _, name = block.note.partition("::")
        assert f"def {name or 'test_'}" in (ROOT / file).read_text()


@pytest.mark.parametrize(
    "code",
    [
        "thriftyweb upp",
        "thriftyweb up --robbots 1",
        "X=$(thriftyweb token)",
        'A=(--server URL\n --nonsense)\nthriftyweb-robot join "${A[@]}"',
        "make flying",
        'make run ARGS="--port x"',
        "curl -X PUT http://127.0.0.1:8000/api/v1/robots",
        "cp deploy/missing.conf /etc/",
    ],
)
def test_a_wrong_command_is_found(code, routes):
    with pytest.raises((AssertionError, CommandError, ThriftyError)):
        check_shell(code, routes)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_sentence_names_only_what_exists(page, routes, parsers):
    for span in re.findall(r"`([^`\n]+)`", FENCE.sub("", page.read_text())):
        if found := re.match(r"(thriftyweb|thriftyweb-robot) ([a-z]\w+)", span):
            if parser := parsers.get(found[0]):
                flags = set(re.findall(r" (--[a-z-]+)(?![a-z.-])", span))
                assert flags <= parser._option_string_actions.keys(), span
            else:
                assert found[2] in (*get_commands(), "help"), span
        elif found := re.match(r"make ([a-z][\w-]+)", span):
            assert found[1] in TARGETS, span
        elif found := re.match(rf"({METHODS}) (/api/v1/\S+)", span):
            check_route(routes, found[2], found[1])


def test_the_overview_of_the_api_names_real_routes(routes):
    page = (ROOT / "docs/api.md").read_text()
    cells = re.findall(rf"^\| (`.*?`) \| (?:{METHODS})", page, re.MULTILINE)
    assert cells
    for path in re.findall("`(.*?)`", " ".join(cells)):
        check_route(routes, f"/api/v1/{path}")


def test_every_setting_is_listed():
    source = (ROOT / "thriftyweb/settings.py").read_text()
    read = set(re.findall(r'"(THRIFTY_[A-Z_]+)"', source))
    listed = set(re.findall(r"`(THRIFTY_[A-Z_]+)`", (ROOT / "docs/configuration.md").read_text()))
    assert read - listed == {"THRIFTY_PROCESS"}  # The launcher sets that one for its children.
