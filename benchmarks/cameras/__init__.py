"""Compares the encoders of a policy's cameras on robosuite's Lift."""
