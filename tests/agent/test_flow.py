"""Quality follows a link, which is simulated here on a clock of its own."""

from collections import deque

import numpy as np
import pytest

from robots._flow import WORST, Ladder, Window

RATE_HZ = 30
KBIT_PER_S = (2500, 1400, 800, 450, 150)  # At each level.


def send(kbit_per_s, round_trip_s, seconds, kbit_at=KBIT_PER_S):
    """Return the time, level and delay of each frame. The link is given as functions of time."""
    window, ladder, acks, free_at, rows = Window(), Ladder(), deque(), 0.0, []
    for now in np.arange(0, seconds, 1 / RATE_HZ):
        while acks and acks[0] <= now:
            ladder.note(window.acknowledge(at := acks.popleft()), window.round_trip_s, at)
        if window.has_room(now):
            kbit = kbit_at[ladder.level] / RATE_HZ
            window.note_sent(round(125 * kbit), now)
            free_at = max(free_at, now) + kbit / kbit_per_s(now)
            acks.append(free_at + round_trip_s(now))
            rows.append((now, ladder.level, acks[-1] - now))
    return np.array(rows).T


def test_a_long_wide_link_carries_every_frame_at_the_best_level():
    at, level, _ = send(lambda _: 20_000, lambda _: 0.15, 20)
    assert (at > 2).sum() >= 18 * RATE_HZ - 1 and not level.any()


def test_quality_goes_down_with_the_link_and_comes_back():
    at, level, delay = send(lambda now: 600 if 10 < now < 70 else 5000, lambda _: 0.15, 130)
    narrow = (at > 16) & (at < 70)
    assert np.median(level[narrow]) == 3 and np.percentile(delay[narrow], 90) < 0.2
    assert narrow.sum() > 0.95 * 54 * RATE_HZ
    assert not level[(at < 10) | (at > 115)].any()


@pytest.mark.parametrize("kbit_at", [KBIT_PER_S, [5000] * (WORST + 1)])
def test_the_delay_does_not_grow_even_if_no_level_fits(kbit_at):
    at, _, delay = send(lambda _: 2000, lambda _: 0.15, 600, kbit_at)
    assert delay[at > 540].mean() < delay[(at > 10) & (at < 70)].mean() + 0.005
    assert delay.max() < 0.45


def test_a_route_that_gets_longer_is_not_taken_for_a_queue_for_ever():
    at, level, _ = send(lambda _: 20_000, lambda now: 0.02 if now < 5 else 0.3, 60)
    assert not level[at > 40].any() and (at > 40).sum() >= 20 * RATE_HZ - 1


def test_a_route_that_gets_a_little_longer_is_not_either():
    at, level, _ = send(lambda _: 20_000, lambda now: 0.15 if now < 5 else 0.22, 90)
    assert not level[at > 70].any()
