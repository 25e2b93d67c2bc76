"""The main job, on the real processes, the default preset and real people's demonstrations."""

import re

import numpy as np
from playwright.sync_api import expect

from benchmarks.stack import Stack
from tests.system.pages import stored_steps
from thrifty.episode import Actor, Reason

CEDED = "The robot has control again"


def test_a_person_helps_and_the_robot_learns_from_it(human_demos_path, tmp_path, open_tab):
    arguments = "--demos", str(human_demos_path)
    environment = {"THRIFTY_PRESET": "default", "THRIFTY_EVALUATION_EPISODES": "1"}
    with Stack(tmp_path, *arguments, environment=environment) as stack:
        imported = stack.items("episodes")
        assert (len(imported), sum(row["steps"] for row in imported)) == (30, 2687)
        assert {(row["robot"], row["success"]) for row in imported} == {(None, True)}
        assert "Imported 0" in stack.command("import_demos", str(human_demos_path))
        for robot in stack.items("robots"):
            stack.api.patch(f"robots/{robot['name']}", json={"alpha": 0.05}).raise_for_status()

        tab = open_tab(stack.sign_in_link)
        expect(tab.page.locator(".robot")).to_have_count(3)
        expect(tab.page.locator(".training")).to_contain_text("30 demonstrations")
        expect(tab.page.locator("#call")).to_contain_text(
            re.compile("needs help. (Novel|Risky|Stuck)")
        )

        for _ in range(12):
            driven = answer_request(tab)
            if tab.sign.text_content() == CEDED:
                break
        expect(tab.sign).to_have_text(CEDED)
        name = tab.page.locator("#cockpit-name").text_content()
        expect(tab.page.locator("#delay")).to_have_text(re.compile(r"Delay \d+ ms"))
        first_step = driven[0]["step"]
        asked_at = tab.views[tab.lease, first_step].observation

        def find_episode():
            hand_back_if_asked(tab)
            for row in stack.items("episodes", robot=name):
                episode = stored_steps(stack, row)
                if (
                    len(episode) > first_step
                    and episode.observations[first_step].tolist() == asked_at
                ):
                    return row, episode
            return None

        row, episode = stack.wait_for("the episode", find_episode)
        steps = [act["step"] for act in driven]
        np.testing.assert_array_equal(episode.actions[steps], [act["action"] for act in driven])
        assert set(episode.actors[steps]) == {Actor.PERSON}
        assert episode.reasons[first_step] in (Reason.NOVEL, Reason.RISKY, Reason.STUCK)
        assert row["supervisors"] == ["admin"]

        retrained = stack.wait_for(
            "retraining",
            lambda: [p for p in stack.items("policies") if p["last_episode_id"] >= row["id"]],
        )[0]
        assert retrained["version"] > row["policy_version"]
        assert retrained["supervisor_steps"] >= 2687 + len(steps)

        def newest_running():
            hand_back_if_asked(tab)
            return max(robot["policy_version"] for robot in stack.items("robots"))

        stack.wait_for("the new version", lambda: newest_running() >= retrained["version"])
        assert "Traceback" not in stack.log
        assert stack.stop() == 0


def answer_request(tab):
    """Press the right keys until the lease ends, and return the actions that were sent."""
    tab.take_request()
    picture = tab.picture()
    while (step := tab.step) is not None:
        tab.page.keyboard.press(tab.good_key(step))
        tab.wait_past(step)
    assert tab.picture() != picture
    return [act for act in tab.sent if act["lease"] == tab.lease]


def hand_back_if_asked(tab):
    """Nobody else will answer, and a robot that waits never finishes its episode."""
    if tab.page.locator("#take").is_visible():
        tab.take_request()
        tab.page.keyboard.press("KeyH")
        expect(tab.sign).to_be_visible()
