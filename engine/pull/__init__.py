"""Pull systems: loops of cards, and stocks that order."""
