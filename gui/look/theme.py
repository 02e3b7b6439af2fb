"""Colours, fonts and the style sheet, light and dark."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

from PySide6.QtGui import QColor, QFont, QGuiApplication, QPalette

from sojourn.resources import icon_path


@dataclass(frozen=True)
class Theme:
    window: str
    panel: str
    canvas: str
    grid: str
    border: str
    text: str
    muted: str
    ink: str
    tint: str
    line: str
    accent: str
    selection: str
    chip: str
    note: str
    error: str
    queue: str
    long_queue: str
    shared: tuple[str, ...]
    """One for each team and fleet. None is red, or near the overlay's colours."""


LIGHT = Theme(
    window="#f3f5f8",
    panel="#ffffff",
    canvas="#fbfcfd",
    grid="#d9dee6",
    border="#d9dee6",
    text="#1c2430",
    muted="#5f6b7c",
    ink="#3c4859",
    tint="#edf3fc",
    line="#7f8b9c",
    accent="#2563c9",
    selection="#dbe8fc",
    chip="#e7ebf1",
    note="#fff7d6",
    error="#c42b27",
    queue="#d9820b",
    long_queue="#f9d68c",
    shared=("#0b7f72", "#7447c9", "#4a7c12", "#b0348a", "#0f74a8", "#7d6236", "#4b50b8", "#55636f"),
)
DARK = Theme(
    window="#1b1f26",
    panel="#232831",
    canvas="#171a20",
    grid="#2e3540",
    border="#38404c",
    text="#e6eaf0",
    muted="#9ca7b6",
    ink="#b8c3d3",
    tint="#243044",
    line="#748093",
    accent="#6ea6ff",
    selection="#2a3f61",
    chip="#303845",
    note="#3d3820",
    error="#ff7b76",
    queue="#f5a836",
    long_queue="#7d5d26",
    shared=("#4fd1bf", "#bd9dff", "#a3d465", "#f291d3", "#6cc6f2", "#d6b887", "#a3a8ff", "#b4c0cb"),
)

SCALE = ("#fff1c9", "#fdcd7f", "#f4934e", "#cf4a3f", "#7c1d4e")
"""The overlay's colours. They darken steadily, so their order survives colour blindness and grey printing."""


SERIES = ("#2f74d8", "#e07b1f", "#1f9e89", "#c2478f", "#8a63d2", "#a08a12", "#4aa8d8", "#7f8b9c")
"""For lines side by side. They show on both themes."""


def theme_in_use() -> Theme:
    return DARK if QGuiApplication.palette().window().color() == QColor(DARK.window) else LIGHT


def state_colour(state: str, theme: Theme) -> QColor:
    of_time = {"working": theme.accent, "down": SCALE[3], "blocked": "#f2b233", "starved": theme.border}
    of_demand = {"local": theme.accent, "central": "#35b5a4", "lateral": "#f2b233", "external": SCALE[3]}
    of_lanes = {"queue": theme.queue, "long queue": theme.long_queue}
    of_vehicles = {"loaded": theme.accent, "empty": "#9cc0f2", "charging": "#35b5a4", "idle": theme.border}
    return QColor({**of_time, "no person": theme.ink, **of_demand, **of_lanes, **of_vehicles}[state])


def shared_colour(number: int, theme: Theme) -> str:
    """Of the team or fleet that has this place among all of them."""
    return theme.shared[number % len(theme.shared)]


def scale_colour(level: float) -> QColor:
    position = min(max(level, 0.0), 1.0) * (len(SCALE) - 1)
    index = min(int(position), len(SCALE) - 2)
    low, high, part = QColor(SCALE[index]), QColor(SCALE[index + 1]), position - index
    return QColor.fromRgbF(
        low.redF() + part * (high.redF() - low.redF()),
        low.greenF() + part * (high.greenF() - low.greenF()),
        low.blueF() + part * (high.blueF() - low.blueF()),
    )


def text_on(colour: QColor) -> QColor:
    brightness = 0.299 * colour.redF() + 0.587 * colour.greenF() + 0.114 * colour.blueF()
    return QColor(LIGHT.text if brightness > 0.55 else "#ffffff")


@cache
def diagram_font(pixels: int, *, bold: bool = False) -> QFont:
    """Sized in pixels and unhinted, so that text keeps its place at any zoom and in any export."""
    font = QFont()
    font.setPixelSize(pixels)
    font.setWeight(QFont.Weight.DemiBold if bold else QFont.Weight.Normal)
    font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
    return font


def palette(theme: Theme) -> QPalette:
    role = QPalette.ColorRole
    colours = QPalette(QColor(theme.window))
    for roles, colour in (
        ((role.Window, role.AlternateBase), theme.window),
        ((role.Base, role.Button, role.ToolTipBase), theme.panel),
        ((role.WindowText, role.Text, role.ButtonText, role.ToolTipText, role.HighlightedText), theme.text),
        ((role.PlaceholderText,), theme.muted),
        ((role.Highlight,), theme.selection),
        ((role.Link, role.Accent), theme.accent),
    ):
        for one in roles:
            colours.setColor(one, QColor(colour))
    for one in (role.WindowText, role.Text, role.ButtonText):
        colours.setColor(QPalette.ColorGroup.Disabled, one, QColor(theme.line))
    return colours


def style_sheet(t: Theme) -> str:
    return f"""
    QToolBar {{
        background: {t.panel}; border: none; border-bottom: 1px solid {t.border}; padding: 4px 6px; spacing: 2px; }}
    QToolBar::separator {{ background: {t.border}; width: 1px; margin: 5px 6px; }}
    QToolBar QLabel {{ color: {t.muted}; padding: 0 4px 0 8px; }}
    QToolButton {{ border: none; border-radius: 5px; padding: 5px; }}
    QToolButton:hover {{ background: {t.chip}; }}
    QToolButton[role="link"] {{ color: {t.accent}; padding: 2px 5px; }}
    QToolButton[role="link"]:disabled {{ color: {t.line}; }}
    QToolButton[role="link"]:focus {{ background: {t.chip}; }}
    QToolButton[role="link"]::menu-indicator {{ image: none; }}
    QMenuBar {{ background: {t.panel}; }}
    QStatusBar {{ background: {t.panel}; border-top: 1px solid {t.border}; }}
    QStatusBar::item {{ border: none; }}
    QStatusBar QLabel {{ color: {t.muted}; padding: 0 6px; }}
    QSplitter::handle {{ background: {t.border}; }}
    #panel, QTabWidget, QTabBar {{ background: {t.panel}; }}
    QScrollArea, QGraphicsView {{ border: none; }}
    QLabel[role="heading"] {{ font-weight: 600; }}
    QLabel[role="muted"] {{ color: {t.muted}; }}
    QLabel[role="error"] {{ color: {t.error}; }}
    QLineEdit, QComboBox, QPlainTextEdit {{
        background: {t.panel}; border: 1px solid {t.border}; border-radius: 5px; padding: 3px 6px; }}
    QLineEdit:focus, QComboBox:focus, QPlainTextEdit:focus {{ border-color: {t.accent}; }}
    QLineEdit[invalid="true"] {{ border-color: {t.error}; }}
    QComboBox {{ combobox-popup: 0; }}
    QComboBox::drop-down {{ border: none; width: 22px; }}
    QComboBox::down-arrow {{ image: url("{icon_path("chevron").as_posix()}"); width: 16px; height: 16px; }}
    QPushButton {{ background: {t.panel}; border: 1px solid {t.border}; border-radius: 5px; padding: 5px 12px; }}
    QPushButton:hover, QPushButton:focus {{ border-color: {t.accent}; }}
    QPushButton:pressed {{ background: {t.selection}; }}
    QListWidget, QTableView {{ background: {t.panel}; border: none; outline: none; gridline-color: {t.chip}; }}
    QListWidget::item {{ padding: 4px; border-radius: 5px; }}
    QListWidget::item:hover {{ background: {t.window}; }}
    QListWidget::item:selected, QTableView::item:selected {{ background: {t.selection}; color: {t.text}; }}
    QHeaderView {{ background: {t.panel}; }}
    QHeaderView::section {{
        background: {t.panel}; color: {t.muted}; border: none; border-bottom: 1px solid {t.border};
        padding: 3px 6px 7px; }}
    QHeaderView::down-arrow, QHeaderView::up-arrow {{
        subcontrol-origin: padding; subcontrol-position: bottom center; width: 14px; height: 14px; bottom: -4px; }}
    QHeaderView::down-arrow {{ image: url("{icon_path("chevron").as_posix()}"); }}
    QHeaderView::up-arrow {{ image: url("{icon_path("chevron-up").as_posix()}"); }}
    QTableView#distances::item:selected {{ border: 2px solid {t.accent}; }}
    QTableCornerButton::section {{ background: {t.panel}; border: none; }}
    QDialogButtonBox {{ dialogbuttonbox-buttons-have-icons: 0; }}
    QTableView::item {{ padding: 0 3px; }}
    QAbstractScrollArea::corner {{ background: {t.panel}; border: none; }}
    QTabWidget::pane {{ border: none; border-top: 1px solid {t.border}; }}
    QTabBar::tab {{ color: {t.muted}; padding: 7px 14px; border: none; border-bottom: 2px solid transparent; }}
    QTabBar::tab:selected {{ color: {t.text}; border-bottom-color: {t.accent}; }}
    QScrollBar {{ background: transparent; }}
    QScrollBar:vertical {{ width: 10px; }}
    QScrollBar:horizontal {{ height: 10px; }}
    QScrollBar::handle {{ background: {t.border}; border-radius: 3px; margin: 2px; min-width: 6px; min-height: 6px; }}
    QScrollBar::handle:vertical {{ min-height: 24px; }}
    QScrollBar::handle:horizontal {{ min-width: 24px; }}
    QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
    QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
    QStatusBar QPushButton {{ padding: 0 8px; }}
    QPushButton:disabled {{ color: {t.line}; }}
    QProgressBar {{ background: {t.chip}; border: none; border-radius: 3px; }}
    QProgressBar::chunk {{ background: {t.accent}; border-radius: 3px; }}
    QCheckBox::indicator:unchecked {{ width: 12px; height: 12px; border: 1px solid {t.line}; border-radius: 2px; }}
    QPushButton#primary:enabled {{ background: {t.accent}; border-color: {t.accent}; color: {t.panel}; }}
    #card {{ background: {t.panel}; border: 1px solid {t.border}; border-radius: 8px; }}
    #notice {{ background: {t.text}; border-radius: 6px; }}
    #notice QLabel {{ color: {t.panel}; }}
    #notice QPushButton {{
        background: transparent; border: none; color: {t.selection}; font-weight: 600; padding: 0 4px; }}
    """
