"""Finds the rows of each episode in the tables, which are trusted more than the meta files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robots.datasets._lerobot import meta
from robots.datasets._lerobot.notes import Notes
from robots.datasets._lerobot.tables import Run, Tables, parquet_files
from robots.datasets.source import MAX_EPISODES, blaming
from thrifty.errors import BadDataError


def find_episodes(
    folder: Path,
    info: Mapping[str, Any],
    listing: Mapping[int, dict[str, Any]],
    tables: Tables,
    notes: Notes,
) -> dict[int, list[Run]]:
    template = str(info.get("data_path") or "data/")
    found: dict[int, list[list[Run]]] = {}  # Each separate place that has rows of an episode.
    last = -1
    for path in _data_files(folder, template, notes):
        with blaming(str(path.relative_to(folder))):
            for given, run in tables.runs(path):
                number = last + 1 if given is None else given
                if number == last and not _starts_anew(tables, run):
                    found[number][-1].append(run)
                else:
                    found.setdefault(last := number, []).append([run])
                if len(found) > MAX_EPISODES or len(found[number]) > MAX_EPISODES:
                    raise BadDataError(f"it passes the limit of {MAX_EPISODES:,} episodes.")
    episodes = {}
    for number, places in found.items():
        if len(places) > 1:
            # A recording that was resumed after a crash leaves an earlier attempt in another file.
            own = {key.removeprefix("data/"): at for key, at in listing.get(number, {}).items()}
            places = [runs for runs in places if runs[0].path == folder / meta.fill(template, own)]
            if len(places) != 1:
                raise BadDataError(f"the rows of episode {number} are not all together.")
            notes.episode = number
            notes.add("Rows that lie in another file than the one that is listed are left out")
        episodes[number] = places[0]
    return episodes


def _starts_anew(tables: Tables, run: Run) -> bool:
    if "frame_index" not in tables.schema(run.path).names:
        return False
    return next(tables.pieces([run], "frame_index"))[0].as_py() in (0, [0])


def _data_files(folder: Path, template: str, notes: Notes) -> list[Path]:
    top = template.partition("/")[0]
    paths = parquet_files(folder / top) if re.fullmatch(r"[\w-]+", top) else []
    if not (paths := paths or parquet_files(folder / "data")):
        raise BadDataError("it has no Parquet file in its folder `data`.")
    pattern = meta.as_pattern(template)
    named = [path for path in paths if pattern.fullmatch(path.relative_to(folder).as_posix())]
    if named and (others := sorted(set(paths) - set(named))):
        notes.add(f"Tables that `data_path` does not name are left out, such as {others[0].name}")
    return named or paths
