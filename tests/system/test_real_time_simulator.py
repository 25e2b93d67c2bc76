"""A simulated robot on its own clock, with our own policy and a released kind of driver."""

import numpy as np

from benchmarks.stack import Stack
from tests.examples import demo_file
from thrifty.episode import Actor
from thrifty.episode_file import load_episode


def test_it_works_asks_and_is_helped_in_real_time(tmp_path):
    arguments = "--real-time", "--rate", "50", "--robots", "1", "--supervisor", "scripted"
    with Stack(tmp_path, *arguments, "--demos", str(demo_file(tmp_path))) as stack:
        name = stack.items("robots")[0]["name"]
        stack.api.patch(f"robots/{name}", json={"alpha": 0.2}).raise_for_status()

        def shared_episode():
            rows = stack.items("episodes", robot=name)
            return next((row for row in rows if 0 < row["supervisor_steps"] < row["steps"]), None)

        row = stack.wait_for("an episode with help", shared_episode)
        episode = load_episode(stack.api.get(f"episodes/{row['id']}/steps?format=2").content)
    assert set(episode.actors) == {Actor.ROBOT, Actor.SCRIPT}
    assert (np.isnan(episode.picture_ages) == ~episode.supervised).all()
    assert (episode.picture_ages[episode.supervised] > 0).all()
    assert (np.diff(episode.times) > 0).all()
