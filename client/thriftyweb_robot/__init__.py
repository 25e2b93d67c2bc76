"""Chooses whose `thrifty` and `robots` a process gets when both distributions are installed.

The client keeps its copy in `packages`, so it shares no file with thriftyweb, and either can be
upgraded or uninstalled alone. The command of each distribution runs that distribution's copy. Any
other program gets the newer one, or the server's if they are of one release.

Python imports this module at every start, so the module itself imports nearly nothing.
"""

import os
import sys

_PACKAGES = ("thrifty", "robots")
_SERVER_PACKAGES = ("thriftyweb", "worker", "benchmarks")
_OWN_FOLDER = os.path.join(os.path.dirname(__file__), "packages")


class _Finder:
    is_decided = False
    folder: str | None = None  # None leaves the search to Python.

    def find_spec(self, name: str, path: object = None, target: object = None) -> object:
        if name not in _PACKAGES:
            return None
        from importlib.machinery import PathFinder

        if not self.is_decided:  # Once, so that both packages come from one copy.
            self.folder, self.is_decided = _chosen_folder(), True
        return PathFinder.find_spec(name, [self.folder]) if self.folder else None


def _chosen_folder() -> str | None:
    from importlib.util import find_spec

    server = find_spec("thriftyweb")
    if not (server and server.origin and server.submodule_search_locations):
        return None
    folder = os.path.dirname(os.path.dirname(server.origin))
    return _OWN_FOLDER if _is_older(folder) and not _is_server_running(folder) else folder


def _is_server_running(folder: str) -> bool:
    """Return whether one of the server's own packages has been imported from this folder."""
    return any(
        getattr(sys.modules.get(name), "__file__", None)
        == os.path.join(folder, name, "__init__.py")
        for name in _SERVER_PACKAGES
    )


def _is_older(server_folder: str) -> bool:
    import re
    from importlib import metadata

    if not os.path.isdir(os.path.join(server_folder, "robots", "_cli")):
        return True  # It is from before there was a client.
    try:
        server, client = (
            [int(number) for number in re.findall(r"\d+", metadata.version(name))[:3]]
            for name in ("thriftyweb", "thriftyweb-robot")
        )
    except metadata.PackageNotFoundError:  # A clone that is not installed.
        return False
    return server < client


def main() -> None:
    """Run the command `thriftyweb-robot`."""
    _finder.folder, _finder.is_decided = _OWN_FOLDER, True
    from robots._cli import main as run

    run()


_finder = _Finder()
sys.meta_path.insert(0, _finder)  # type: ignore[arg-type]
