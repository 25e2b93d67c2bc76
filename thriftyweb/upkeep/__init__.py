"""Keeps a server healthy over time: prunes old records, applies retention and watches the disks."""
