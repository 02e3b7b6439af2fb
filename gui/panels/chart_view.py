"""Draws the chart of a study or a report."""

from __future__ import annotations

import html
import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QImage, QPainter

from sojourn._output.tables_and_charts import Axis, Chart
from sojourn.gui.look.theme import LIGHT, SERIES, Theme, diagram_font
from sojourn.gui.panels.plot_widget import PlotWidget

_UPPER_PART = 0.75
"""From this share of the height on, a line may run into the key."""


class ChartView(PlotWidget):
    def __init__(self, chart: Chart, theme: Theme, sharpness: int = 1) -> None:
        """Pens count in device pixels, so for an image of a higher resolution they must be that much wider."""
        self._sharpness = sharpness
        super().__init__(background=theme.panel)
        self.chart, self._theme = chart, theme
        self.setAntialiasing(True)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.getPlotItem().layout.setContentsMargins(6, 12, 22, 6)
        self._label("bottom", chart.x)
        self._label("left", chart.y)
        self._bars() if chart.style == "bars" else self._lines()

    def _label(self, side: str, shown: Axis) -> None:
        axis, font = self.getAxis(side), diagram_font(12)
        axis.enableAutoSIPrefix(False)
        # pyqtgraph reads titles as HTML.
        axis.setLabel(html.escape(shown.title), color=self._theme.muted, **{"font-size": "12px"})
        axis.setPen(self._theme.line, width=self._sharpness)
        axis.setTickPen(self._theme.border, width=self._sharpness)
        axis.setTextPen(self._theme.text if shown.names else self._theme.muted)
        axis.setStyle(tickFont=font, maxTickLevel=0)
        axis.setTickDensity(1.6)
        axis.setZValue(-10)
        if shown.names:
            metrics = QFontMetrics(font)
            names = [metrics.elidedText(name, Qt.TextElideMode.ElideMiddle, 330) for name in shown.names]
            axis.setTicks([list(enumerate(names))])
            axis.setStyle(hideOverlappingLabels=False)
            if side == "left":
                axis.setWidth(max(map(metrics.horizontalAdvance, names)) + 16)
        else:
            axis.setGrid(160)

    def _bars(self) -> None:
        lengths = np.nan_to_num(self.chart.series[0].xs) * self.chart.x.scale
        self.addItem(
            pg.BarGraphItem(
                x0=0, y=np.arange(lengths.size), width=lengths, height=0.6, brush=SERIES[0], pen=pg.mkPen(None)
            )
        )
        for row, (value, length) in enumerate(zip(self.chart.series[0].xs, lengths, strict=True)):
            text = pg.TextItem("none" if math.isnan(value) else f"{length:.3g}", self._theme.text, anchor=(0, 0.5))
            text.setFont(diagram_font(12))
            text.setPos(max(length, 0), row)
            self.addItem(text)
        self.invertY(True)
        ends = (min(lengths.min(), 0), max(lengths.max(), 0) * 1.15 or 1)
        self.setRange(xRange=ends, yRange=(-0.6, max(lengths.size, 4) - 0.4), padding=0)

    def _lines(self) -> None:
        chart, theme, is_curve = self.chart, self._theme, self.chart.style == "curves"
        xs = np.concatenate([series.xs for series in chart.series])
        ys = np.concatenate([series.ys for series in chart.series])
        xs, ys = xs[np.isfinite(xs)] * chart.x.scale, np.r_[ys[np.isfinite(ys)], chart.limits] * chart.y.scale
        low, high = (float(ys.min()), float(ys.max())) if ys.size else (0.0, 1.0)
        low = 0.0 if 0 <= low <= 0.6 * high else low - 0.1 * (high - low or abs(high) or 1)
        high += 0.07 * (high - low) or 1
        is_top_taken = is_curve or _passes_top_left(chart, low + _UPPER_PART * (high - low))
        key = self.addLegend(
            # The marks of points without a solution run along the top.
            offset=(-10, -10) if is_top_taken else (12, 30 if chart.gaps else 6),
            labelTextColor=theme.text,
            brush=theme.panel,
            pen=pg.mkPen(theme.border, width=self._sharpness),
        )
        key.setEnabled(False)
        for number, series in enumerate(chart.series):
            colour, style = SERIES[number % len(SERIES)], Qt.PenStyle(1 + number // len(SERIES) % 5)
            x, y = np.multiply(series.xs, chart.x.scale), np.multiply(series.ys, chart.y.scale)
            # pyqtgraph cannot find the bounds of marks of which none has a place.
            has_marks = not is_curve and np.isfinite(x + y).any()
            marks: dict[str, Any] = (
                {"symbol": "o", "symbolSize": 6, "symbolBrush": colour, "symbolPen": None} if has_marks else {}
            )
            name = html.escape(series.name) if chart.series[1:] and number < 12 else None
            pen = pg.mkPen(colour, width=2 * self._sharpness, style=style, cosmetic=True)
            self.plot(x, y, pen=pen, connect="finite", antialias=True, name=name, **marks)
        if chart.gaps:
            at = [x * chart.x.scale for _, x in chart.gaps]
            rows = [high - (high - low) * 0.035 * (1 + number % 8) for number, _ in chart.gaps]
            colours = [SERIES[number % len(SERIES)] if chart.series[1:] else theme.error for number, _ in chart.gaps]
            self.plot(at, rows, pen=None, symbol="x", symbolSize=11, symbolBrush=colours, symbolPen=None)
            key.addItem(pg.ScatterPlotItem(symbol="x", size=11, brush=theme.error, pen=None), "No solution")
        for limit in chart.limits:
            self.addLine(
                y=limit * chart.y.scale, pen=pg.mkPen(theme.error, width=self._sharpness, style=Qt.PenStyle.DashLine)
            )
        if chart.best and math.isfinite(sum(chart.best)):
            x, y = np.array([chart.best[0] * chart.x.scale]), np.array([chart.best[1] * chart.y.scale])
            self.plot(
                x,
                y,
                symbol="o",
                symbolSize=14,
                symbolBrush=None,
                symbolPen=pg.mkPen(theme.text, width=1.5),
            )
        key.setVisible(bool(key.items))
        self.setYRange(low, high, padding=0)
        if xs.size:
            self.setXRange(xs.min(), xs.max(), padding=0 if is_curve else 0.03)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()


def _passes_top_left(chart: Chart, height: float) -> bool:
    """Whether a line rises above that height within the first third, and stays there."""
    for series in chart.series:
        points = [(x, y * chart.y.scale) for x, y in zip(series.xs, series.ys, strict=True) if math.isfinite(x + y)]
        if points:
            (first, _), (last, last_y) = min(points), max(points)
            if last_y > height and any(y > height for x, y in points if x <= first + (last - first) / 3):
                return True
    return False


def chart_image(chart: Chart, width: int, height: int) -> QImage:
    """On white, and sharp enough to print."""
    view = ChartView(chart, LIGHT, 3)
    view.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
    view.resize(width, height)
    view.show()
    image = QImage(3 * width, 3 * height, QImage.Format.Format_RGB32)
    image.setDevicePixelRatio(3)
    # The axes find their sizes only while they are first painted.
    for _ in range(2):
        view.getPlotItem().layout.activate()
        image.fill(QColor(LIGHT.panel))
        with QPainter(image) as painter:
            painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.TextAntialiasing)
            view.scene().render(painter, QRectF(0, 0, width, height), QRectF(0, 0, width, height))
    view.hide()
    view.deleteLater()
    image.setDevicePixelRatio(1)
    return image
