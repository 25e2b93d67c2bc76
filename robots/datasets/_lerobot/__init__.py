"""The parts of `lerobot_reader` and `lerobot_writer`, which are not promised to other programs."""
