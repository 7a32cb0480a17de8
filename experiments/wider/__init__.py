"""What the learners reach in matrix, changing, shared and routing games."""
