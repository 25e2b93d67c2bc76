"""Labels a function by a digest of its code, which is the same on every run and machine."""

import hashlib
import inspect
import textwrap
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from types import CodeType
from typing import Any

import numpy as np

from robots._lab_policies.interface import label
from robots._text import one_line
from thrifty.acting import MAX_CHECKPOINT_CHARACTERS


def function_label(function: Callable[[Any], Any]) -> str:
    """Return the function's own `checkpoint`, or else its qualified name and a digest."""
    for owner in (function, getattr(function, "__self__", None)):
        stated = getattr(owner, "checkpoint", None)
        if isinstance(stated, str | int | PurePath) and (text := one_line(str(stated))):
            if len(text) <= MAX_CHECKPOINT_CHARACTERS:
                return text
            return label(text, hashlib.sha256(text.encode()).hexdigest())
    named: Any = function
    while isinstance(named, partial):
        named = named.func
    digest = hashlib.sha256()
    for piece in _pieces(function, set()):
        digest.update(piece.encode(errors="replace") + b"\0")
    return label(getattr(named, "__qualname__", type(named).__qualname__), digest.hexdigest())


def _pieces(value: Any, visited: set[int]) -> Iterator[str]:
    """Yield text that stands for a value: its code, and the plain settings that the code uses.

    Lists, dictionaries and an object's attributes are left out. They usually hold what a policy
    remembers of an episode, which must not make it a new checkpoint.
    """
    if value is None or isinstance(value, bool | int | float):
        yield repr(value)
    elif isinstance(value, str):
        # A path differs between machines, and only its end says which file is meant.
        yield value.rpartition("/")[2] if value.startswith("/") else value
    elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        for each in value:
            yield from _pieces(each, visited)
    elif isinstance(value, partial):
        keywords = tuple(sorted(value.keywords.items()))
        yield from _pieces((value.func, value.args, keywords), visited)
    elif inspect.ismethod(value):
        yield from _pieces(value.__func__, visited)
        yield _source(type(value.__self__))
    elif inspect.isfunction(value):
        if id(value) not in visited:
            visited.add(id(value))
            yield from _function_pieces(value, visited)
    elif callable(value):
        yield _source(value if inspect.isclass(value) else type(value))


def _function_pieces(function: Any, visited: set[int]) -> Iterator[str]:
    code = function.__code__
    yield _source(code) or _compiled(code)
    keywords = tuple(sorted((function.__kwdefaults__ or {}).items()))
    yield from _pieces((function.__defaults__, keywords), visited)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            yield from _pieces(cell.cell_contents, visited)
    for name in sorted(_names(code) & function.__globals__.keys()):
        used = function.__globals__[name]
        # A library's functions change with its release, which is no new checkpoint.
        is_ours = callable(used) and getattr(used, "__module__", "") == function.__module__
        if is_ours or (name.isupper() and not callable(used)):
            yield from _pieces(used, visited)


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _source(code: Any) -> str:
    try:
        return textwrap.dedent(inspect.getsource(code))
    except (OSError, TypeError, SyntaxError):
        return ""


def _compiled(constant: Any) -> str:
    """Describe code that was typed at a prompt. This differs between versions of Python."""
    if isinstance(constant, CodeType):
        inner = [_compiled(each) for each in constant.co_consts]
        return f"{constant.co_code.hex()} {constant.co_names} {inner}"
    return repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)
