"""dVRK site profiles, their status and calibration pages, and the stop button."""
