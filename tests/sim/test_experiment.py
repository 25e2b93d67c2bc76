"""`thriftyweb experiment`, on the real simulator and learner, with short episodes."""

import json

import pytest
from django.core.management import call_command

from robots.tasks.peg_insertion import layout
from thrifty.episode_file import load_episode
from thrifty.errors import ThriftyError
from worker.experiment.folder import RunFolder


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(layout, "HORIZON", 8)

    def run_one(out, *more):
        arguments = "--preset", "tiny", "--steps", 24, "--alpha", 0.3, "--out", out, *more
        call_command("experiment", *map(str, arguments))
        return json.loads((out / "result.json").read_text()) | {"wall_s": None}

    return run_one


def test_a_run_that_is_killed_ends_as_one_that_was_not(run, tmp_path, monkeypatch):
    whole = run(tmp_path / "whole")
    episodes = [load_episode(path.read_bytes()) for path in tmp_path.glob("whole/episodes/*")]
    online = [episode for episode in episodes if episode.kind == "online"]
    assert whole["supervisor_actions"] == sum(e.supervised.sum() for e in online) > 0
    assert whole["supervisor_actions"] + whole["robot_actions"] == 24
    in_control = whole["robot_actions"] + whole["interventions"]
    assert whole["request_rate"] == whole["interventions"] / in_control
    assert (whole["auto_episodes"], whole["aided_episodes"]) == (2, 2)

    save = RunFolder.save

    def die_in_the_third_round(folder, state):
        if state.rounds == 3:
            raise KeyboardInterrupt
        save(folder, state)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunFolder, "save", die_in_the_third_round)
        run(tmp_path / "killed")
    assert run(tmp_path / "killed") == whole
    [first, second] = (path.read_bytes() for path in tmp_path.glob("*/policy-*"))
    assert first == second
    with pytest.raises(ThriftyError, match="another seed"):
        run(tmp_path / "whole", "--seed", 1)
