"""Works the editor as a person would: with mouse and key events, and by reading what is shown."""

from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QContextMenuEvent, QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QComboBox, QWidget

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


def right_click(widget, point):
    """The window system follows the click with an event of its own, which QTest leaves out."""
    QTest.mouseClick(widget, Qt.MouseButton.RightButton, PLAIN, point)
    QApplication.sendEvent(widget, QContextMenuEvent(QContextMenuEvent.Reason.Mouse, point, widget.mapToGlobal(point)))
    return QApplication.activePopupWidget()


class Planner:
    def __init__(self, window, qtbot):
        self.window, self.qtbot = window, qtbot
        self.canvas, self.document = window.canvas, window.document
        self.surface = window.canvas.viewport()

    @property
    def model(self):
        return self.document.model

    @property
    def links(self):
        return {(connection.source, connection.target) for connection in self.model.connections}

    def load(self, model):
        self.document.replace(model, None)
        self.wait()

    def wait(self):
        self.qtbot.waitUntil(lambda: self.window.solver.is_done, timeout=200_000)

    def at(self, place):
        """An element's id or a point of the diagram, in pixels."""
        point = self.canvas.diagram.elements[place].pos() if isinstance(place, str) else QPointF(*place)
        return self.canvas.mapFromScene(point)

    def port(self, id, output):
        return self.canvas.mapFromScene(self.canvas.diagram.elements[id].port(output=output))

    def drag(self, start, end, widget=None, button=LEFT, release=True):
        widget = widget or self.surface
        QTest.mousePress(widget, button, PLAIN, start)
        for point in ((start + end) / 2, end):
            QTest.mouseMove(widget, point)
        if release:
            QTest.mouseRelease(widget, button, PLAIN, end)

    def drag_from_palette(self, title, place):
        entries = self.window.element_palette.entries
        (item,) = entries.findItems(f" {title}", Qt.MatchFlag.MatchExactly)
        entries.scrollToItem(item)
        end = entries.viewport().mapFromGlobal(self.surface.mapToGlobal(self.at(place)))
        self.drag(entries.visualItemRect(item).center(), end, entries.viewport())

    def connect(self, source, target):
        self.drag(self.port(source, output=True), self.port(target, output=False))

    def click(self, place, modifier=PLAIN):
        QTest.mouseClick(self.surface, LEFT, modifier, self.at(place))

    def right_click(self, place):
        """Returns the menu that opens."""
        return right_click(self.surface, self.at(place))

    def point_at(self, place):
        for offset in (QPoint(2, 2), QPoint()):
            QTest.mouseMove(self.surface, self.at(place) + offset)

    def type(self, text):
        for letter in text:
            QTest.keyClick(QApplication.focusWidget(), Qt.Key.Key_Return if letter == "\n" else letter)

    def press(self, keys):
        QTest.keySequence(QApplication.focusWidget() or self.window, QKeySequence(keys))

    def field(self, name):
        QApplication.processEvents()
        return self.window.inspector.form.findChild(QWidget, name)

    def fill(self, name, text):
        field = self.field(name)
        entry = field.lineEdit() if isinstance(field, QComboBox) else field
        QTest.mouseClick(entry, LEFT)
        entry.selectAll()
        self.type(text + "\n")

    def choose(self, box, text):
        """With the arrow keys, one entry at a time."""
        wanted = box.findText(text)
        assert wanted >= 0
        while box.currentIndex() != wanted:
            QTest.keyClick(box, Qt.Key.Key_Down if box.currentIndex() < wanted else Qt.Key.Key_Up)

    def reading(self, id):
        self.wait()
        return self.canvas.diagram.elements[id].appearance.reading
