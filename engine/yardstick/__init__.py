"""The best possible control of a small line, as a yardstick for the one that is drawn."""
