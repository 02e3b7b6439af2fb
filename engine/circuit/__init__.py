"""The model as a few primitives. The simulator, the Markov chain and the blocking regions know only these."""
