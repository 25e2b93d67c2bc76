"""The list of episodes and the review page, in a browser."""

import pytest
from playwright.sync_api import expect

from tests import examples
from tests.camera_robot import PICTURES, episode_of, task_with
from tests.web.browsing import chromium, serving, session_of, violations
from tests.web.test_replays import add
from thrifty.episode import Outcome
from thriftyweb.dashboard import episode_views
from thriftyweb.training.models import Episode

pytestmark = pytest.mark.django_db(transaction=True)

TASK = task_with(PICTURES[5:])
# The red of a picture tells its step.
STEP_SHOWN = """(step) => Math.round(document.querySelector(".screen canvas").getContext("2d")
  .getImageData(40, 40, 1, 1).data[0] / 10) === step % 25"""


def test_a_review_by_key_and_then_in_bulk(administrator, monkeypatch):
    monkeypatch.setattr(episode_views, "REVIEWED_AFTER", 4)
    for seed in range(5):
        own = examples.episode("r" * 9 + "pp" + "r" * 20 + "ppp" + "r" * 26, seed, sizes=(2, 2))
        changes = {name: getattr(own, name) for name in ("actions", "actors", "reasons")}
        add(TASK, episode_of(TASK, 60, outcome=Outcome.UNMARKED, **changes))
    session = session_of(administrator)
    with serving() as url, chromium(url) as new_context:
        page = new_context(session).new_page()

        def press(*keys, then):
            for key in keys:
                page.keyboard.press(key)
            expect(page.locator("#review")).to_have_attribute("data-shown", str(then))

        page.goto("/episodes/")
        expect(page.locator("canvas[data-drawn]")).to_have_count(5)
        page.get_by_role("link", name="Review them").click()
        press(then=5)
        press("n", "n", "e", "ArrowRight", "o", "p", "p", "i", then=5)
        expect(page.locator("#labels")).to_contain_text("24 steps kept")
        press("Shift+ArrowRight", then=5)
        page.wait_for_function(STEP_SHOWN, arg=19)
        assert violations(page) == []
        press("s", "x", "Delete", then=2)
        press("z", then=3)
        press("f", "k", then=1)  # This one is beyond those that the page held.
        expect(page.locator("#progress")).to_have_text("Number 5 of 5 episodes · 4 of 5 reviewed")

        page.get_by_role("link", name="Back to the list").click()
        page.get_by_label("Select episode 3").click()
        page.get_by_label("Select episode 1").click(modifiers=["Shift"])
        page.get_by_role("button", name="Exclude").click()
        expect(page.get_by_role("cell", name="Excluded", exact=True)).to_have_count(4)
        page.get_by_role("button", name="Undo").click()
        expect(page.locator("#done")).to_contain_text("Undone.")
        page.get_by_label("Select episode 1").click()
        page.get_by_role("button", name="Delete").click()
        expect(page.get_by_role("heading", name="4 episodes")).to_be_visible()
        assert violations(page) == []
        page.get_by_role("link", name="Deleted").click()
        assert violations(page) == []
        page.get_by_role("button", name="Restore").click()
        expect(page.get_by_text("Nothing is waiting")).to_be_visible()

    assert list(Episode.objects.values_list("outcome", "is_excluded", "is_reviewed")) == [
        ("unmarked", False, False),
        ("unmarked", False, True),
        ("failure", False, True),
        ("unmarked", True, True),
        ("success", False, True),
    ]
    first = Episode.objects.last()
    assert (first.kept, first.excluded_interventions) == (range(9, 33), [1])
