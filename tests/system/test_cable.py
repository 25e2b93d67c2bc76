"""Simulated cable routing on the real processes, with the script as supervisor."""

from playwright.sync_api import expect

from benchmarks.stack import Stack
from tests.system.pages import stored_steps
from thrifty.episode import Actor


def test_the_script_routes_the_cable_live_and_the_episode_can_be_replayed(tmp_path, open_tab):
    arguments = "--task", "cable_routing", "--robots", "1", "--rate", "50"
    with Stack(tmp_path, *arguments, "--supervisor", "scripted") as stack:
        stack.api.patch("robots/sim-1", json={"alpha": 1}).raise_for_status()
        row = stack.wait_for("an episode", lambda: stack.items("episodes", kind="online"))[0]
        stack.api.patch("fleet", json={"is_paused": True}).raise_for_status()
        episode = stored_steps(stack, row)
        assert (episode.success, set(episode.actors)) == (True, {Actor.SCRIPT})
        assert episode.observations.shape[1:] == (64, 64, 3)
        page = open_tab(stack).page
        page.goto(f"{stack.url}/episodes/{row['id']}/")
        expect(page.get_by_role("slider")).to_have_attribute("max", str(len(episode)))
        assert "Traceback" not in stack.log
