"""Icons and example projects."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def icon_path(name: str) -> Path:
    return _FOLDER / "icons" / f"{name}.svg"


def examples() -> list[Path]:
    """The example projects, smallest first."""
    return sorted((_FOLDER / "examples").glob("*.sojourn"), key=lambda path: path.stat().st_size)
