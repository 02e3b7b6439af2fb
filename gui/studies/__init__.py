"""Setting up and running studies in the editor."""
