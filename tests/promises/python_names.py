"""Lists what a program can use of a Python package, a fact to a line.

A module's names are those that it defines, and in an `__init__.py` also those that it imports from
the project. A name that is pinned already counts wherever it still resolves, so one that has moved
and is imported back passes.
"""

import ast
import enum
import importlib
import inspect
import pkgutil
import sys
import typing
from collections import defaultdict
from functools import cache
from inspect import Parameter
from pathlib import Path

# Programs reach these through syntax.
SPECIAL_METHODS = {"__call__", "__len__", "__getitem__", "__iter__", "__enter__", "__exit__"}
_MISSING = object()


def python_facts(packages, pinned):
    names = defaultdict(set)
    for fact in pinned:
        if fact.startswith("python "):
            owner, _, name = fact.split()[1].rpartition(".")
            names[owner].add(name)
    walker = _Walker(packages, names)
    return {f"python {fact}" for module in _modules(packages) for fact in walker.module(module)}


def _modules(packages):
    for package in map(importlib.import_module, packages):
        yield package
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if "._" not in found.name:
                yield importlib.import_module(found.name)


class _Walker:
    def __init__(self, packages, pinned_names):
        self._packages, self._pinned_names = packages, pinned_names

    def module(self, module):
        yield (path := module.__name__)
        names = {*_bound(_tree(module).body), *getattr(module, "__all__", ())}
        if hasattr(module, "__path__"):
            names |= {
                alias.asname or alias.name
                for node in _tree(module).body
                if isinstance(node, ast.ImportFrom) and self._is_ours(node.module)
                for alias in node.names
            }
        for name in filter(_is_public, names | self._pinned_names[path]):
            if (value := getattr(module, name, _MISSING)) is not _MISSING:
                yield from self._value(f"{path}.{name}", value)

    def _value(self, path, value):
        yield path
        if typing.get_origin(value) is typing.Literal:
            yield from (f"{path} ={each}" for each in typing.get_args(value))
        elif typing.get_origin(value) or not self._is_ours(getattr(value, "__module__", None)):
            return
        elif inspect.isclass(value):
            yield from self._class(path, value)
        elif inspect.isfunction(inspect.unwrap(value)):
            yield from _call(path, _parameters(value))

    def _class(self, path, kind):
        ours = [base for base in kind.__mro__ if self._is_ours(base.__module__)]
        for base in kind.__mro__[1:]:
            if _is_public(base.__name__) and (base in ours or issubclass(base, Exception)):
                yield f"{path} extends {base.__name__}"
        yield from (f"{path} requires .{name}" for name in getattr(kind, "__abstractmethods__", ()))
        if issubclass(kind, enum.Enum):
            yield from (f"{path}.{name} ={each.value}" for name, each in kind.__members__.items())
        elif issubclass(kind, tuple):
            yield f"{path} unpacks to {len(kind._fields)}"
        if not issubclass(kind, enum.Enum) and not getattr(kind, "_is_protocol", False):
            yield from _call(path, _parameters(kind))
        members = {name for base in ours for name in _members(base)}
        members |= {name for name in self._pinned_names[path] if hasattr(kind, name)}
        for name in filter(_is_public, members):
            member = inspect.getattr_static(kind, name, None)
            if isinstance(member, staticmethod | classmethod):
                yield f"{path}.{name}"
                yield from _call(f"{path}.{name}", _parameters(getattr(kind, name)))
            elif inspect.isfunction(member):
                yield f"{path}.{name}"
                yield from _call(f"{path}.{name}", _parameters(member)[1:])
            else:
                yield f"{path}.{name}"
                if isinstance(member, property) and member.fset:
                    yield f"{path}.{name} can be set"

    def _is_ours(self, module_name):
        return (module_name or "").partition(".")[0] in self._packages


def _parameters(function):
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # An exception with no __init__ of its own.
        return [Parameter("args", Parameter.VAR_POSITIONAL)]


def _call(path, parameters):
    yield f"{path} ()"
    for position, each in enumerate(parameters):
        if each.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            yield f"{path} {'*' if each.kind is Parameter.VAR_POSITIONAL else '**'}"
            continue
        if each.kind is not Parameter.POSITIONAL_ONLY:
            yield f"{path} {each.name}"
        if each.kind is not Parameter.KEYWORD_ONLY:
            yield f"{path} #{position}={each.name}"
        if each.default is each.empty:
            yield f"{path} requires {each.name}"


def _members(kind):
    """Return the names in the class's body, and the attributes that its methods set."""
    for node in ast.walk(_tree(sys.modules[kind.__module__])):
        if isinstance(node, ast.ClassDef) and node.name == kind.__name__:
            yield from _bound(node.body)
            for inner in ast.walk(node):
                match inner:
                    case ast.Attribute(ast.Name("self"), name, ast.Store()):
                        yield name


def _bound(statements):
    for node in statements:
        match node:
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                yield node.name
            case ast.Assign(targets=[target]) | ast.AnnAssign(target=target):
                names = (each for each in ast.walk(target) if isinstance(each, ast.Name))
                yield from (each.id for each in names if isinstance(each.ctx, ast.Store))
            case ast.If() | ast.Try() | ast.With():
                yield from _bound([*node.body, *getattr(node, "orelse", ())])


@cache
def _tree(module):
    return ast.parse(Path(module.__file__).read_text())


def _is_public(name):
    return not name.startswith("_") or name in SPECIAL_METHODS
