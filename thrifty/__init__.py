"""ThriftyDAgger (Hoque et al., CoRL 2021), with no web framework, simulator or network."""
