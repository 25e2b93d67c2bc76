"""No sequence of steps leaves the envelope. Paths are checked by sampling, not by its geometry."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from robots.dvrk.envelope import JogEnvelope, TableEnvelope, UnsafeError
from robots.dvrk.profile import Table

ROUNDING_M = 1e-8
near_steps = st.tuples(*[st.floats(-0.015, 0.015)] * 2)
steps = near_steps | near_steps | st.tuples(*[st.floats()] * 2)


class Site:
    """A table anywhere in the arm's frame, whose pegs may crowd each other and the edge."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.half, self.radius = rng.uniform(0.016, 0.07, 2), rng.uniform(0.005, 0.02)
        self.pegs = rng.uniform(-0.99, 0.99, (4, 2)) * self.half
        self._turn, self._shift = Rotation.random(random_state=rng), rng.uniform(-0.5, 0.5, 3)
        x, y = self.half
        table = Table(
            near_left=self.in_arm(-x, -y),
            near_right=self.in_arm(x, -y),
            far_left=self.in_arm(-x, y),
            pegs=tuple(self.in_arm(*peg, 0.02) for peg in self.pegs),
        )
        self.envelope = TableEnvelope(table, self.radius)

    def in_arm(self, x, y, z=0.0):
        return tuple((self._turn.apply([x, y, z]) + self._shift).tolist())

    def on_table(self, points):
        return self._turn.inv().apply(np.array(points) - self._shift)

    def clearance(self, points):
        """Negative outside the workspace, or inside a circle."""
        places = self.on_table(points)[..., :2]
        to_pegs = np.linalg.norm(places[..., None, :] - self.pegs, axis=-1).min(axis=-1)
        return np.minimum(to_pegs - self.radius, (self.half - np.abs(places)).min(axis=-1))

    def free_place(self):
        places = [self.in_arm(*place) for place in self.rng.uniform(-1, 1, (50, 2)) * self.half]
        free = [place for place in places if self.clearance(place) > 0.001]
        assume(free)
        return np.array(free[0])

    def take(self, position, step):
        goal = self.envelope.goal(position, step)
        path = np.linspace(position, goal, 60)
        assert math.dist(position, goal) <= 0.01 + ROUNDING_M
        assert self.clearance(path).min() >= -ROUNDING_M
        assert np.abs(self.on_table(path)[:, 2]).max() <= ROUNDING_M
        return goal


sites = st.integers(0, 2**32).map(Site)


@given(sites, st.lists(steps, min_size=10, max_size=60))
def test_no_sequence_of_steps_leaves_the_envelope(site, sequence):
    position = site.free_place()
    for step in sequence:
        if all(abs(number) <= 1000 for number in step):
            position = site.take(position, step)
        else:
            with pytest.raises(UnsafeError, match="finite"):
                site.envelope.goal(position, step)


@given(sites, st.floats(0, 1.5), st.floats(0.0001, 0.02))
def test_pressing_on_pegs_and_edges_for_long_gets_no_further(site, slant, length):
    position = site.free_place()
    for target in (*site.pegs, site.half * 2, -site.half * 2):
        for _ in range(12):
            x, y = target - site.on_table(position)[:2]
            heading = math.atan2(y, x) + slant
            position = site.take(
                position, length * np.array([math.cos(heading), math.sin(heading)])
            )


@given(sites, near_steps)
def test_a_step_with_room_around_it_is_taken_as_given(site, step):
    position, step = site.free_place(), np.array(step) / 2.2
    assume(site.clearance(position) > np.hypot(*step) + 0.0004)
    moved = site.on_table(site.take(position, step)) - site.on_table(position)
    np.testing.assert_allclose(moved, [*step, 0], atol=ROUNDING_M)


@given(sites, st.floats(-0.0049, 0.0049), st.lists(near_steps, min_size=5, max_size=20))
def test_a_tool_that_was_put_down_a_little_wrong_gets_no_deeper(site, height, sequence):
    peg = site.pegs[0]
    position = np.array(site.in_arm(peg[0] + site.radius - 0.003, peg[1], height))
    assume((worst := site.clearance(position)) > -0.004)
    for step in sequence:
        goal = site.envelope.goal(position, step)
        assert math.dist(position, goal) <= 0.01 + ROUNDING_M
        assert site.clearance(np.linspace(position, goal, 60)).min() >= worst - ROUNDING_M
        assert abs(site.on_table(goal)[2]) <= ROUNDING_M
        position = goal


@pytest.mark.parametrize(
    ("place", "cause"), [((0, 0, 0.02), "20 mm off the table"), ((0.5, 0, 0), "outside")]
)
def test_it_cannot_start_far_from_where_it_is_allowed(place, cause):
    site = Site(0)
    with pytest.raises(UnsafeError, match=cause):
        site.envelope.check_start(np.array(site.in_arm(*place)))


@pytest.mark.parametrize("step", [None, "up", (0.001,), (0.001, 0, 0), (None, 0), [[0, 0]]])
def test_what_is_not_a_step_is_refused(step):
    site = Site(0)
    with pytest.raises(UnsafeError):
        site.envelope.goal(np.array(site.in_arm(*site.half)), step)


def test_jogs_are_short_and_end_20_cm_from_the_first():
    envelope, position = JogEnvelope(), np.zeros(3)
    for count in range(1, 20):
        position = envelope.goal(position, (0, 3, 4))
        np.testing.assert_allclose(position, np.array([0, 0.006, 0.008]) * count)
    with pytest.raises(UnsafeError, match="20 cm"):
        envelope.goal(envelope.goal(position, (0, 0.003, 0.004)), (0, 3, 4))
