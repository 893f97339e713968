"""Real eigenproblems whose levels cannot be counted by the zeros of a function."""
