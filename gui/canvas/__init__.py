"""The diagram: its items, its view, and the gestures that edit it."""
