"""The robots of the fleet user study: a few, in lockstep, with one person."""
