"""Runs the robots of the fleet user study, in which one person helps a few robots in lockstep."""
