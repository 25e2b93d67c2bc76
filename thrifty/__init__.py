"""The ThriftyDAgger algorithm (Hoque et al., CoRL 2021). It needs no server or simulator."""
