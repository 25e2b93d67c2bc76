"""Frozen pretrained image encoders. They run in numpy, so that a robot needs no torch."""
