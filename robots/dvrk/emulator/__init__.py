"""A rosbridge server with an emulated dVRK behind it. It shares no ROS code with the gateway."""
