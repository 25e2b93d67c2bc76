"""Gives a lab's function, LeRobot checkpoint or openpi server one interface as a policy."""

from robots._lab_policies.interface import LabPolicy, Seen
from robots._lab_policies.opening import open_policy

__all__ = ["LabPolicy", "Seen", "open_policy"]
