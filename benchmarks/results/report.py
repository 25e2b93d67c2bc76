"""Fills the templates from the result files, and puts them in the manual's pages."""

import json
import re
from pathlib import Path

from benchmarks.lab_policies import check_tables
from benchmarks.lab_policies.runs import PATH as LAB_PATH
from benchmarks.lab_policies.runs import read_rows
from benchmarks.lab_policies.tables import figures as lab_figures
from benchmarks.metaworld.chart import chart
from benchmarks.metaworld.claims import claims as metaworld_claims
from benchmarks.metaworld.records import PATH, read_records
from benchmarks.metaworld.tables import figures as metaworld_figures
from benchmarks.results.claims import claims
from benchmarks.results.quoted import quoted
from benchmarks.results.tables import Results, tables
from thrifty.errors import ThriftyError

RESULTS = Path("docs/results")
TEMPLATES = Path(__file__).with_name("templates")
# These pages are written by hand, except for the part between a template's markers.
SECTIONS = {Path("README.md"): "headline.md", Path("docs/performance.md"): "speed.md"}
END = "<!-- End of what `make results` writes. -->"


def load(root: Path) -> Results:
    """Read the result files of the repository at `root`."""
    return {path.stem: json.loads(path.read_bytes()) for path in (root / RESULTS).glob("*.json")}


def all_claims(root: Path, results: Results) -> dict[str, bool]:
    """Return whether each of the pages' claims holds, under the words that make it."""
    of_metaworld = metaworld_claims(read_records(root / RESULTS / PATH.name))
    return claims(results) | of_metaworld | check_tables.claims(root / RESULTS)


def pages(root: Path, results: Results) -> dict[Path, str]:
    """Return the text that each page with figures should have."""
    records = read_records(root / RESULTS / PATH.name)
    figures = quoted(results) | tables(results) | {"metaworld": metaworld_figures(records)}
    figures["labs"] = lab_figures(read_rows(root / RESULTS / LAB_PATH.name))

    def filled(template: str) -> str:
        return (TEMPLATES / template).read_text().format(**figures)

    figures["checks"] = check_tables.figures(root / RESULTS)
    figures["lab_checks"] = filled("lab_checks.md").rstrip()
    texts = {root / RESULTS.with_suffix(".md"): filled("results.md")}
    texts[root / "docs/images/metaworld.svg"] = chart(records)
    for page, template in SECTIONS.items():
        start = f"<!-- `make results` writes this from benchmarks/results/templates/{template}. -->"
        text = (root / page).read_text()
        if not (old := re.search(f"{re.escape(start)}(.*?){re.escape(END)}", text, re.DOTALL)):
            raise ThriftyError(f"{page} needs the line {start} and, after it, {END}")
        texts[root / page] = f"{text[: old.start(1)]}\n\n{filled(template)}\n{text[old.end(1) :]}"
    return texts
