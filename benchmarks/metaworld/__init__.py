"""Whether asking for help pays on Meta-World, beside three baselines with the same learner."""
