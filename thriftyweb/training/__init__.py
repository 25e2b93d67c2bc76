"""Episodes, policy versions, and the jobs that turn one into the other."""
