"""Measures how much of the scripted supervisor's strategy the peg task's features hold."""

import math
from pathlib import Path

import numpy as np

from robots.datasets.reading import read_demonstrations
from robots.tasks.peg_insertion import PEG_INSERTION, layout
from robots.tasks.peg_insertion.features import features
from robots.tasks.peg_insertion.script import script
from robots.tasks.ur5e import arm, keys
from thrifty.arrays import Floats

_CLEAR_OF_THE_PEGS_XY_M = (-0.1, -0.2)


def measure(demos: Path) -> dict[str, int]:
    """Count the demonstrations' states in which the features alone give the script's action.

    Also count those in which the person who was demonstrating chose the script's action.
    """
    episodes = read_demonstrations(demos, PEG_INSERTION)
    states = np.concatenate([episode.observations for episode in episodes])
    demonstrated = np.concatenate([episode.actions for episode in episodes])
    scripted = np.array([script(state) for state in states])
    recovered = np.array([action_from_features(row) for row in features(states)])
    return {
        "states": len(states),
        "recovered_from_features": int((recovered == scripted).all(axis=1).sum()),
        "chosen_by_people": int(np.isclose(demonstrated, scripted).all(axis=1).sum()),
    }


def action_from_features(row: Floats) -> Floats:
    """Run the script on a state that is made up from one row of features (19,) and nothing else.

    Where the features are silent, the hand is level, unwound and clear of the pegs.
    """
    reaching, carrying, (height, closure, holding) = row[:8], row[8:16], row[16:]
    state = np.zeros(layout.OBSERVATION_SIZE)
    state[arm.COSINES], state[arm.FINGER_ANGLES] = 1.0, closure
    state[arm.HAND_XYZW] = math.cos(keys.UNWOUND_RAD / 2), math.sin(keys.UNWOUND_RAD / 2), 0, 0
    heading = (
        math.atan2(*carrying[-2:]) if holding else keys.UNWOUND_RAD + math.atan2(*reaching[-2:]) / 2
    )
    state[layout.RING_XYZW] = 0, 0, math.sin(heading / 2), math.cos(heading / 2)
    if holding:
        state[layout.RING_POSITION] = np.append(layout.PEG_XY_M, layout.PEG_TOP_M) - carrying[:3]
        state[arm.HAND_POSITION] = layout.grasp_point(state)
    else:
        state[arm.HAND_POSITION] = *_CLEAR_OF_THE_PEGS_XY_M, height
        ring_to_handle = layout.grasp_point(state)  # The ring is still at the origin.
        state[layout.RING_POSITION] = state[arm.HAND_POSITION] + reaching[:3] - ring_to_handle
    return script(state)
