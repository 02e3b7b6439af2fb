"""The measures of the diagram. An element's position is the middle of its symbol."""

from __future__ import annotations

Point = tuple[float, float]

GRID = 20
PITCH = 140
"""The distance between neighbouring elements that leaves room for their texts and a connection between."""
PORT = 32
HALF_WIDTH, ABOVE, BELOW = 58, 46, 68
"""How far an element reaches from its position, texts included."""
LIST_WIDTH = 108
"""What a list to the right of an element adds to that."""


def snapped(point: Point) -> Point:
    return float(round(point[0] / GRID) * GRID), float(round(point[1] / GRID) * GRID)


def collide(first: Point, second: Point) -> bool:
    return abs(first[0] - second[0]) < 2 * HALF_WIDTH and abs(first[1] - second[1]) < ABOVE + BELOW
