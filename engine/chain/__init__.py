"""The exact solver: one sparse Markov chain of the whole circuit."""
