"""Times `up` from an empty cache and data folder until a robot works. Run by `make start-up`."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.stack import Stack


def main() -> None:
    with TemporaryDirectory() as folder:
        started = time.monotonic()
        with Stack(Path(folder), environment={"XDG_CACHE_HOME": f"{folder}/cache"}) as stack:
            stack.api.get(f"{stack.url}/healthz").raise_for_status()
            print(f"The server answered after {time.monotonic() - started:.1f} s.")
            stack.wait_for(
                "a robot", lambda: any(r["policy_version"] for r in stack.items("robots"))
            )
            print(f"The first robot was working after {time.monotonic() - started:.1f} s.")


if __name__ == "__main__":
    main()
