"""Fills the templates from the result files, and puts them in the manual's pages."""

import json
import re
from pathlib import Path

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


def pages(root: Path, results: Results) -> dict[Path, str]:
    """Return the text that each page with figures should have."""
    figures = quoted(results) | tables(results)

    def filled(template: str) -> str:
        return (TEMPLATES / template).read_text().format(**figures)

    texts = {root / RESULTS.with_suffix(".md"): filled("results.md")}
    for page, template in SECTIONS.items():
        start = f"<!-- `make results` writes this from benchmarks/results/templates/{template}. -->"
        text = (root / page).read_text()
        if not (old := re.search(f"{re.escape(start)}(.*?){re.escape(END)}", text, re.DOTALL)):
            raise ThriftyError(f"{page} needs the line {start} and, after it, {END}")
        texts[root / page] = f"{text[: old.start(1)]}\n\n{filled(template)}\n{text[old.end(1) :]}"
    return texts
