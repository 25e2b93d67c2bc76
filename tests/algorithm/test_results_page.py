from pathlib import Path

from benchmarks.results.plan import RUNS
from benchmarks.results.report import render

RESULTS = Path(__file__).parents[2] / "docs" / "results"


def test_the_page_holds_what_the_runs_measured_and_nothing_typed_in():
    assert {path.stem for path in RESULTS.glob("*.json")} == set(RUNS)
    assert RESULTS.with_suffix(".md").read_text() == render(RESULTS)
