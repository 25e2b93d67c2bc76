"""The file of finished runs, which has a line of JSON for each."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias

from benchmarks.metaworld.runs import Run

Records: TypeAlias = dict[Run, dict[str, Any]]

PATH = Path(__file__).parents[2] / "docs" / "results" / "metaworld.jsonl"


def read_records(path: Path = PATH) -> Records:
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {Run(**{field.name: row[field.name] for field in fields(Run)}): row for row in rows}


def add_record(path: Path, row: dict[str, Any]) -> None:
    with path.open("a") as file:
        file.write(json.dumps(row) + "\n")
