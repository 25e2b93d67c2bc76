"""Finds the manual's code blocks, and the comments that say how each is tested.

With no comment on the line above it, a block is run as it stands. These change that:

    <!-- run with: --preset tiny -->       These options are added, to shorten a long command.
    <!-- run by: tests/FILE.py::NAME -->   That test does the same. Its name may be left out.
    <!-- not run: REASON -->               It needs hardware, root or a large download.
"""

import re
import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "SECURITY.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(
    r"^(?: *<!-- (?P<marker>run with|run by|not run): (?P<note>.+) -->\n)?"
    r" *```(?P<language>\w*)\n(?P<code>(?:.*\n)*?) *```$",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    language: str
    code: str
    marker: str | None
    note: str | None

    def __str__(self):
        return f"{self.page.relative_to(ROOT)}:{self.line}"

    @property
    def is_run_here(self):
        return self.language in ("sh", "python") and self.marker in (None, "run with")


def blocks_of(page):
    text = page.read_text()
    return [
        Block(
            page=page,
            line=text.count("\n", 0, found.start()) + 1,
            **found.groupdict() | {"code": textwrap.dedent(found["code"])},
        )
        for found in FENCE.finditer(text)
    ]


def commands_of(code):
    """Split a shell block into commands, without their comments. One may take several lines."""
    commands, pending = [], ""
    for line in code.replace("\\\n", " ").splitlines():
        pending += re.sub(r"(^|\s)# .*", "", line) + "\n"
        if _is_complete(pending):
            commands.append(pending.strip())
            pending = ""
    assert not pending, f"This command never ends: {pending}"
    return [command for command in commands if command]


def _is_complete(command):
    try:
        shlex.split(command)
    except ValueError:
        return False
    return command.count("(") == command.count(")")
