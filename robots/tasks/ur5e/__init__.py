"""What the tasks of the paper share: a UR5e with a Robotiq 85 gripper, and how it is driven."""
