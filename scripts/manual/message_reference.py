"""Writes the reference of the WebSocket messages from the classes that define them."""

import ast
import inspect
import re
from types import ModuleType
from typing import get_args

from msgspec import Struct

from robots import protocol
from robots.study import messages
from scripts.manual.tables import escaped, table

_DIRECTIONS = {
    "From a robot": protocol.FromRobot,
    "To a robot": protocol.ToRobot,
    "From a supervisor": protocol.FromSupervisor,
    "To a supervisor": protocol.ToSupervisor,
    "From a study's participant": messages.FromParticipant,
    "To a study's participant": messages.ToParticipant,
    "From a study station": messages.FromStation,
    "To a study station": messages.ToStation,
}


def markdown() -> str:
    pieces = ["## Who sends what"]
    for direction, union in _DIRECTIONS.items():
        links = (f"[{kind.__name__}](#{_anchor(kind)})" for kind in get_args(union) or [union])
        pieces.append(f"**{direction}:** {', '.join(links)}.")
    pieces += _module("Robots and supervisors", protocol) + _module("User studies", messages)
    return "\n\n".join(pieces)


def _anchor(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def _module(title: str, module: ModuleType) -> list[str]:
    source = inspect.getsource(module)
    lines, body = source.splitlines(), ast.parse(source).body
    pieces = [f"## {title}", escaped(inspect.getdoc(module) or "")]
    for node in body:
        if isinstance(node, ast.ClassDef) and issubclass(
            kind := getattr(module, node.name), Struct
        ):
            pieces += _struct(kind, node, lines)
    aliases = (
        (f"`{ast.unparse(node.target)}`", _code(node.value), _comment(node, lines))
        for node in body
        if isinstance(node, ast.AnnAssign)
        and node.value
        and ast.unparse(node.annotation) == "TypeAlias"
        if not re.match("(From|To)[A-Z]", ast.unparse(node.target))
    )
    if named_types := table(("Type", "Stands for", "Meaning"), aliases):
        pieces += ["### Named types", named_types]
    constants = (
        (f"`{name}`", f"`{getattr(module, name)!r}`", _comment(node, lines))
        for node in body
        if isinstance(node, ast.Assign)
        and re.fullmatch("[A-Z][A-Z_]+", name := ast.unparse(node.targets[0]))
    )
    if values := table(("Name", "Value", "Meaning"), constants):
        pieces += ["### Paths, limits and close codes", values]
    return pieces


def _struct(kind: type[Struct], node: ast.ClassDef, lines: list[str]) -> list[str]:
    if kind in (protocol.Message, protocol.Part):
        return []
    tag = kind.__struct_config__.tag
    rows = [("`type`", f'`"{tag}"`', "", "")] if tag else []
    rows += [
        (_code(field.target), _code(field.annotation), _code(field.value), _comment(field, lines))
        for field in node.body
        if isinstance(field, ast.AnnAssign)
    ]
    return [
        f"### {node.name} {{#{_anchor(kind)}}}",
        escaped(ast.get_docstring(node) or ""),
        table(("Field", "Type", "Default", "Meaning"), rows),
    ]


def _code(node: ast.expr | None) -> str:
    return f"`{ast.unparse(node)}`" if node else ""


def _comment(node: ast.stmt, lines: list[str]) -> str:
    """Return the comments directly above a statement and at the ends of its lines."""
    first = node.lineno - 1
    while lines[first - 1].lstrip().startswith("#"):
        first -= 1
    return " ".join(line.partition("# ")[2] for line in lines[first : node.end_lineno])
