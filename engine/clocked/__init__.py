"""Lines whose machines all work to one clock, and break down."""
