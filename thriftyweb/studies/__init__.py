"""The fleet user study of the ThriftyDAgger paper, for remote participants."""
