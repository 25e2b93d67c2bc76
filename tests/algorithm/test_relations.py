"""Finding positions among an observation's numbers, and relating them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from robots.datasets.reading import read_demonstrations
from robots.tasks.peg_insertion import PEG_INSERTION, layout
from tests.algorithm.tabletop import PARTS, Tabletop
from thrifty._bodies import Body, find_places, rotations
from thrifty._relations import relate
from thrifty.parts import Part


def tables(episodes):
    return [e.observations for e in episodes], [e.actions for e in episodes]


@pytest.fixture(scope="module")
def shown():
    return tables(Tabletop(handle=(0.06, 0, 0.02), turn=2).demonstrations(8))


def test_rotations_are_scipys():
    turns = Rotation.random(20, random_state=0)
    np.testing.assert_allclose(rotations(turns.as_quat()), turns.as_matrix(), atol=1e-12)


def test_nameless_numbers_give_the_same_bodies_as_their_names(shown):
    named, nameless = (find_places(parts, *shown) for parts in (PARTS, ()))
    assert named.bodies == (
        Body(xyz=(0, 1, 2)),
        Body(xyz=(4, 5, 6), xyzw=(7, 8, 9, 10)),
        Body(xyz=(11, 12, 13)),
    )
    assert nameless == named
    assert (named.others, named.steering) == ((3,), ((1, 0, 0, 0), (0, 1, 0, 0)))


def test_another_layout_is_found_too(shown):
    """The goal comes first, w leads its quaternion, and the last step's numbers follow."""
    order = [11, 12, 13, 4, 5, 6, 10, 7, 8, 9, 3, 0, 1, 2]
    paths = [path[:, order] for path in shown[0]]
    paths = [np.hstack([path, np.vstack([path[:1], path[:-1]])]) for path in paths]
    swapped = [actions[:, [3, 1, 0, 2]] * [1, -1, 1, 1] for actions in shown[1]]
    places = find_places((), paths, swapped)
    assert places.bodies == (
        Body(xyz=(11, 12, 13)),
        Body(xyz=(3, 4, 5), xyzw=(7, 8, 9, 6)),
        Body(xyz=(0, 1, 2)),
    )
    assert places.echoes == tuple((column, column + 14) for column in range(14))
    assert places.steering == ((0, 0, 1, 0), (0, -1, 0, 0))


@pytest.mark.parametrize("scale", [0.01, 1, 100])
def test_numbers_that_no_action_moves_are_no_positions(scale):
    rng = np.random.default_rng(0)
    paths = list(scale * rng.normal(size=(5, 60, 12)).cumsum(axis=1))
    assert find_places((), paths, list(rng.uniform(-1, 1, (5, 60, 4)))) is None


def test_named_positions_that_the_action_does_not_push_are_related_but_do_not_steer(shown):
    rng = np.random.default_rng(0)
    joints = [rng.uniform(-1, 1, (len(path), 6)) for path in shown[0]]
    places = find_places(PARTS, shown[0], joints)
    assert not np.any(places.steering)
    assert len(relate(places, shown[0]).links) == 3


def test_a_part_of_zeros_is_no_body_and_a_velocity_is_no_position(shown):
    parts = (*PARTS, Part(name="spare_pos", shape=(3,)), Part(name="hand_vel", shape=(3,)))
    paths = [np.hstack([p, 0 * p[:, :3], np.gradient(p[:, :3], axis=0)]) for p in shown[0]]
    places = find_places(parts, paths, shown[1])
    assert places == replace(find_places(PARTS, *shown), others=(3, 14, 15, 16), rates=(17, 18, 19))


def test_a_handle_that_turns_with_its_body_is_found(shown):
    link = relate(find_places(PARTS, *shown), shown[0]).links[0]
    assert link.end.xyzw
    np.testing.assert_allclose(link.point, (0.06, 0, 0.02), atol=0.005)


@pytest.mark.parametrize("parts", [PEG_INSERTION.parts, ()], ids=["named", "nameless"])
def test_peoples_demonstrations_show_the_rings_handle_and_the_peg(human_demos_path, parts):
    paths, actions = tables(read_demonstrations(human_demos_path, PEG_INSERTION))
    handle, peg = relate(find_places(parts, paths, actions), paths).links
    np.testing.assert_allclose(handle.point[:2], (layout.GRASP_RADIUS_M, 0), atol=0.01)
    assert peg.end == Body()
    np.testing.assert_allclose(peg.point[:2], layout.PEG_XY_M, atol=0.005)
