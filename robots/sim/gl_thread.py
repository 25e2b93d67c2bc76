"""The process's one OpenGL context, made when first needed, on a thread of its own.

A context belongs to the thread that it is current on. Keeping ours to itself lets any thread ask
for a frame, and keeps other users of OpenGL in the process from drawing into it.
"""

import atexit
import contextlib
import importlib
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from robots.sim import gl

MAX_WIDTH = 640  # [px]
MAX_HEIGHT = 480  # [px]

_T = TypeVar("_T")


class _GlThread:
    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._context: Any = None
        # A daemon, unlike an executor's thread, is still there at exit to free the context.
        self._thread = threading.Thread(target=self._serve, name="render", daemon=True)
        self._start_lock = threading.Lock()

    def run(self, job: Callable[[], _T]) -> _T:
        """Return what `job` returns when it runs with the context current.

        Raises:
            GraphicsError: This machine cannot render.
        """
        with self._start_lock:
            if self._thread.ident is None:
                self._thread.start()
        result: Future[_T] = Future()
        self._jobs.put((job, result))
        return result.result()

    def _serve(self) -> None:
        while True:
            job, result = self._jobs.get()
            try:
                if self._context is None:
                    self._context = _open_context()
                    # Registered after the driver's own exit handler, so that it runs before it.
                    atexit.register(self.run, self._free_context)
                result.set_result(job())
            except Exception as error:
                result.set_exception(error)

    def _free_context(self) -> None:
        # If robosuite has rendered in this process too, it may have shut the driver down already.
        with contextlib.suppress(Exception):
            self._context.free()


def _open_context() -> Any:
    backend = gl.requested_backend() or gl.choose_backend()
    try:
        module = importlib.import_module(gl.CONTEXT_MODULES[backend])
        context = module.GLContext(MAX_WIDTH, MAX_HEIGHT)
        context.make_current()
    except Exception as error:  # PyOpenGL reports a missing library with many types.
        raise gl.backend_error(backend, error) from error
    return context


with_context = _GlThread().run
