"""Writes Markdown tables from text that was not written as Markdown."""

import html
import re
from collections.abc import Iterable, Sequence


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table without its empty columns, or nothing if it has no rows."""
    body = [[escaped(" ".join(cell.split())) for cell in row] for row in rows]
    kept = [column for column in range(len(head)) if any(row[column] for row in body)]
    lines = [head, ["---"] * len(head), *body] if body else []
    return "\n".join(f"| {' | '.join(line[column] for column in kept)} |" for line in lines)


def escaped(text: str) -> str:
    """Keep `<`, `|` and `*` as they are written, outside code spans."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [re.sub(r"[|*]", r"\\\g<0>", html.escape(each, False)) for each in pieces[::2]]
    return "".join(pieces)
