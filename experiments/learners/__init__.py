"""How the learners compare, and what `Adaptive` and `Orthogonal` reach."""
