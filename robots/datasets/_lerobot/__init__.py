"""The private parts of `lerobot_reader` and `lerobot_writer`."""
