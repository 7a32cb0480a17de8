"""How the learners compare, and what `Adaptive` reaches."""
