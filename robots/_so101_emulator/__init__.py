"""An emulated SO-101 and its leader arm, to which the unmodified LeRobot connects."""
