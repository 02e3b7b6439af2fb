"""The editor. Internal: programs use the names in `sojourn`."""
