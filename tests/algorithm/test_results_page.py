"""The manual's figures come from the result files, and its claims about them are true."""

import re
from copy import deepcopy
from pathlib import Path

import pytest

from benchmarks.results import features, report
from benchmarks.results.claims import claims
from benchmarks.results.plan import FEATURES, MEASUREMENTS

ROOT = Path(__file__).parents[2]
TEMPLATES = sorted(report.TEMPLATES.iterdir())

NOT_PROSE = re.compile(r"```.*?```|\{.*?\}|\]\(.*?\)|CoRL 20\d\d", re.DOTALL)
FIGURE = re.compile(
    r"\d+|\b(?:one|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve|\w+teen|twenty|thirty"
    r"|forty|fifty|sixty|seventy|eighty|ninety|dozen|hundred|thousand|twice|double|triple|half"
    r"|second|third|quarter|fourth|fifth|sixth|seventh|eighth|ninth|tenth)(?:s|fold)?\b",
    re.IGNORECASE,
)


@pytest.fixture(scope="module")
def results():
    return report.load(ROOT)


def typed_figures(template):
    return FIGURE.findall(NOT_PROSE.sub("", template))


def test_the_pages_hold_what_was_measured(results):
    assert set(results) == set(MEASUREMENTS)
    pages = report.pages(ROOT, results)
    assert {path.name for path in pages} == {
        "results.md",
        "README.md",
        "performance.md",
        "metaworld.svg",
    }
    for path, text in pages.items():
        assert path.read_text() == text, f"{path.name} is out of date. Run `make results`."


@pytest.mark.parametrize("template", TEMPLATES, ids=lambda path: path.name)
def test_no_figure_is_typed_into_a_template(template):
    assert typed_figures(template.read_text()) == []


def test_a_typed_figure_is_found_in_digits_and_in_words():
    prose = "It averages 0.81 on {seeds} seeds, with a fifth of the [actions](a.md#2), or `46`."
    assert typed_figures(prose) == ["0", "81", "fifth", "46"]


def test_each_claim_is_made_in_a_template_and_is_true(results):
    prose = " ".join(word for template in TEMPLATES for word in template.read_text().split())
    made = report.all_claims(ROOT, results)
    assert [words for words in made if words not in prose] == []
    assert [words for words, holds in made.items() if not holds] == []


@pytest.mark.parametrize(
    ("run", "change", "page", "claim"),
    [
        (
            "peg-raw",
            {"auto_successes": 5},
            "README.md",
            "`default` succeeds more often than `paper`, from far fewer actions",
        ),
        ("peg-paper-lazy", {"auto_successes": 40}, "results.md", "`lazy` comes last, below `bc`"),
        (FEATURES, {"recovered_from_features": 9}, "results.md", "hold the script's strategy"),
        ("speed-render", {"ratio": 3.0}, "performance.md", "we are about as fast as the baseline"),
    ],
)
def test_another_result_outdates_a_page_and_breaks_a_claim(results, run, change, page, claim):
    changed = deepcopy(results)
    changed[run] |= change
    pages = report.pages(ROOT, changed)
    assert page in {path.name for path, text in pages.items() if path.read_text() != text}
    assert not claims(changed)[claim]


def test_the_measurement_of_the_features_is_that_of_todays_features(results, human_demos_path):
    assert features.measure(human_demos_path) == results[FEATURES]
