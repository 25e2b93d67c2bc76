"""Lets numba-compiled code call the installed MuJoCo library, without Python or the GIL."""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import mujoco
import numba
from llvmlite import ir
from numba.extending import intrinsic

from robots.sim.cache import machine_code_in_cache

_P = ParamSpec("_P")
_R = TypeVar("_R")


def compiled(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile `function` at its first call, and keep the result in our cache folder."""
    with machine_code_in_cache():
        dispatcher = numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    return cast(Callable[_P, _R], dispatcher)


def function_address(name: str) -> int:
    """Return where a function of MuJoCo's C API lies in this process."""
    return cast(int, ctypes.cast(getattr(_library(), name), ctypes.c_void_p).value)


@functools.cache
def _library() -> ctypes.CDLL:
    package = Path(mujoco.__file__).parent
    path = next(path for name in ("libmujoco*", "mujoco.dll") for path in package.glob(name))
    return ctypes.CDLL(str(path))


def _call(_typing_context: Any, address: Any, pointers: Any) -> tuple[Any, Any]:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        values = [builder.extract_value(arguments[1], index) for index in range(len(pointers))]
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), values)

    return numba.void(address, pointers), generate


# In compiled code, `call(address, (a, b))` calls the C function `void f(void *a, void *b)`.
# Addresses differ between processes, so they must be arguments for the code to be cacheable.
call = cast(Callable[[int, tuple[int, ...]], None], intrinsic(_call))
