"""Many light robots and their drivers, on the real server."""

from benchmarks.fleet.measure import Load, run

__all__ = ["Load", "run"]
