from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from thrifty.learning.progress import Progress


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield a function that shows progress: as a bar on a terminal, or a line each 10% in a log."""
    console = Console(stderr=True)
    with bars.Progress(console=console, transient=True, disable=not console.is_terminal) as display:
        bar = display.add_task("Starting", total=1)
        last_line = ""

        def report(stage: str, fraction: float) -> None:
            nonlocal last_line
            display.update(bar, description=stage, completed=fraction)
            line = f"{stage}: {int(fraction * 10) * 10}%"
            if not console.is_terminal and line != last_line:
                console.print(last_line := line)

        yield report
