"""`bench gate` times the work that it names. Nothing here depends on how long that takes."""

from collections import Counter

import pytest

from benchmarks import gate
from robots.sight import Sight
from thrifty._successes import Successes
from thrifty.networks import Correction
from thrifty.view import View


@pytest.mark.parametrize("has_cameras", [False, True])
def test_every_timed_step_is_scored_against_a_full_memory(monkeypatch, has_cameras):
    calls, locate, is_due = Counter(), Successes.locate, Correction.is_due

    def counted_locate(memory, keys):
        calls[len(memory.keys)] += 1
        return locate(memory, keys)

    def counted_is_due(*arguments):
        calls["correction"] += 1
        return is_due(*arguments)

    monkeypatch.setattr(Successes, "locate", counted_locate)
    monkeypatch.setattr(Correction, "is_due", counted_is_due)
    view = View(parts=gate.NUMBERS + gate.CAMERAS)
    gate.time_steps("rig", Sight(view, view.parts) if has_cameras else None, episodes=1)
    assert calls[1000 if has_cameras else 2000] == 2 * gate.EPISODE_STEPS
    assert calls["correction"] == gate.EPISODE_STEPS
