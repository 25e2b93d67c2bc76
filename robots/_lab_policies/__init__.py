"""A lab's own policy behind one interface: a function, a LeRobot checkpoint or an openpi server."""

from robots._lab_policies.interface import LabPolicy, Seen
from robots._lab_policies.opening import open_policy

__all__ = ["LabPolicy", "Seen", "open_policy"]
