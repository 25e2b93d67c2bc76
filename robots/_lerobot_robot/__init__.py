"""Drives a LeRobot robot, and reads its leader arm, through LeRobot's own classes.

Only `configs` imports LeRobot. The rest needs no more than the methods of its `Robot`,
`Teleoperator` and motor bus.
"""
