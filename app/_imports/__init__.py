"""Readers of the planner's own files. Each raises `ModelError` with a sentence that names the cause."""
