"""Uses any control or modal dialog at random, knowing only its kind."""

import hands
from background import deliver_events
from planner_files import MEASURED_TIMES
from PySide6.QtCore import QPoint, QTimer
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QApplication,
    QComboBox,
    QDialogButtonBox,
    QFileDialog,
    QGraphicsView,
    QHeaderView,
    QInputDialog,
    QLineEdit,
    QMenu,
    QMessageBox,
    QPlainTextEdit,
    QTabBar,
    QWidget,
)
from shiboken6 import isValid

from sojourn.gui.panels.distances_dialog import DistancesDialog
from sojourn.gui.panels.fit_dialog import FitDialog

GOOD_TEXTS = ("1", "2", "3", "5", "12", "0.5", "1,5", "4 s", "1.5 min", "90/h", "30 %", "95 %")
BAD_TEXTS = ("", " ", "0", "-1", "abc", "nan", "inf", "1e999", "1e-320", "1/0", "0/h", "200 %", "<b>&ü", "a.b", "1;;2")
PASTED_DISTANCES = ("\tDock\tGate\nPress\t12\t30\n", "4\t5\n", "-1", "a\tb\n-1\t", "")
_CONTROLS = (QLineEdit, QPlainTextEdit, QComboBox, QAbstractButton, QAbstractItemView, QTabBar, QGraphicsView)


def controls_in(panel, also_disabled=False):
    return [
        widget
        for widget in panel.findChildren(QWidget)
        if isinstance(widget, _CONTROLS)
        and not isinstance(widget, QHeaderView)
        and widget.window() is panel.window()
        and widget.isVisible()
        and (widget.isEnabled() or also_disabled)
    ]


def entries_of(menu):
    return [action for action in menu.actions() if action.isVisible() and not action.isSeparator()]


def click_entry(menu, action):
    hands.click(menu, menu.actionGeometry(action).center())


def close_popups():
    while QApplication.activePopupWidget():
        hands.press("Esc")


class RandomControls:
    """`note` is told what was done, and `rest` waits for the editor."""

    def __init__(self, random, folder, note, rest, faults):
        self._random, self._folder, self._note, self._rest, self._faults = random, folder, note, rest, faults
        self._answering = []
        self._is_watching = True
        self._watch_for_dialogs()

    def stop(self):
        self._is_watching = False

    def point_in(self, widget):
        return QPoint(int(self._random.random() * widget.width()), int(self._random.random() * widget.height()))

    def write_something(self, endings=("Return", "Return", "Tab", "Esc", "")):
        """Without an ending, the text is left half typed for whatever comes next."""
        is_good = self._random.random() < 0.6
        text, ending = self._random.choice(GOOD_TEXTS if is_good else BAD_TEXTS), self._random.choice(endings)
        self._note("good text" if is_good else "bad text", f"{text!r} {ending}")
        hands.press("Ctrl+A", "Backspace")
        hands.write(text)
        if ending:
            hands.press(ending)

    def use_some(self, panel, count):
        for _ in range(count):
            if panel.isVisible() and (controls := controls_in(panel)):
                self.use(self._random.choice(controls))
                self._rest()

    def use(self, control):
        self._note(type(control).__name__, control.objectName() or control.accessibleName())
        hands.scroll_to(control)
        if isinstance(control, QLineEdit | QPlainTextEdit):
            hands.click(control)
            # The click may end the typing in another field, and with that renew the whole form.
            if QApplication.focusWidget() is control:
                self.write_something()
        elif isinstance(control, QComboBox):
            self.choose(control, self._random.randrange(max(control.count(), 1)))
        elif isinstance(control, QAbstractItemView):
            self._use_rows(control)
        elif isinstance(control, QAbstractButton):
            self.push(control)
        else:
            hands.drag(control, self.point_in(control), self.point_in(control))

    def push(self, button):
        # A button with a menu does not return before the menu is closed.
        if getattr(button, "menu", lambda: None)():
            QTimer.singleShot(0, self.choose_from_popup)
        hands.click(button, QPoint(8, button.height() // 2))
        deliver_events()

    def choose(self, box, row):
        self._note("choice", box.itemText(row))
        hands.click(box, QPoint(box.width() - 8, box.height() // 2))
        if QApplication.activePopupWidget():
            hands.press("Home")
            for _ in range(row):
                if box.view().currentIndex().row() < row:
                    hands.press("Down")
            hands.press("Return")
            close_popups()

    def choose_from_popup(self):
        menu = QApplication.activePopupWidget()
        if isinstance(menu, QMenu) and (usable := [action for action in entries_of(menu) if action.isEnabled()]):
            action = self._random.choice(usable)
            self._note("entry", action.text().replace(str(self._folder), ""))
            click_entry(menu, action)
        close_popups()

    def _use_rows(self, view):
        point = self.point_in(view.viewport())
        if rows := view.model().rowCount():
            index = view.model().index(self._random.randrange(rows), 0)
            view.scrollTo(index)
            point.setY(view.visualRect(index).center().y())
        self._random.choice([hands.click, hands.click, hands.double_click])(view.viewport(), point)
        if isinstance(editor := QApplication.focusWidget(), QLineEdit) and isValid(view) and view.isAncestorOf(editor):
            self.write_something()

    def _watch_for_dialogs(self):
        """The click that opens a modal dialog does not return, so the dialog is answered from within its event loop."""
        if not self._is_watching:
            return
        QTimer.singleShot(5, self._watch_for_dialogs)
        dialog = QApplication.activeModalWidget()
        if dialog is None or dialog in self._answering:
            return
        self._answering.append(dialog)
        try:
            self._answer(dialog)
        except Exception as error:
            self._faults.add(error)
        if dialog.isVisible():
            dialog.reject()
        self._answering.remove(dialog)

    def _answer(self, dialog):
        deliver_events()
        hands.activate(dialog)
        if isinstance(dialog, QFileDialog):
            self._name_a_file(dialog)
            return
        self._note(type(dialog).__name__, dialog.windowTitle())
        if isinstance(dialog, QMessageBox):
            button = self._random.choice(dialog.buttons())
            self._note("answer", button.text())
            hands.click(button)
            return
        if isinstance(dialog, FitDialog):
            QApplication.clipboard().setText(self._random.choice([MEASURED_TIMES, MEASURED_TIMES, "5", "a\tb\n-1\t"]))
            hands.press("Ctrl+V")
        if isinstance(dialog, DistancesDialog):
            QApplication.clipboard().setText(self._random.choice(PASTED_DISTANCES))
            hands.press("Ctrl+V")
        for _ in range(1 if isinstance(dialog, QInputDialog) else 4):
            deliver_events()
            inner = [control for control in controls_in(dialog) if not isinstance(control.parent(), QDialogButtonBox)]
            if inner:
                self.use(self._random.choice(inner))
        if dialog.isVisible():
            hands.activate(dialog)
            hands.press(self._random.choice(["Return", "Return", "Return", "Esc"]))

    def _name_a_file(self, dialog):
        """Only within the planner's folder."""
        if dialog.acceptMode() == QFileDialog.AcceptMode.AcceptSave:
            dialog.selectNameFilter(self._random.choice(dialog.nameFilters()))
            kind, names = "file to save", ["out/new", "out/new", "out/plan.v2", "out/ü & co", "missing/new"]
        else:
            patterns = dialog.nameFilters()[0].partition("(")[2].rstrip(")").split()
            fitting = sorted(path.name for pattern in patterns for path in self._folder.glob(pattern))
            sound = [name for name in fitting if not name.startswith("damaged")]
            kind, names = "file to open", [*fitting, *sound, *sound, "times.csv"]
        name, ending = self._random.choice(names), self._random.choice(["Return"] * 6 + ["Esc"])
        self._note(kind, f"{dialog.windowTitle()}: {name} {dialog.selectedNameFilter()} {ending}")
        entry = dialog.findChild(QLineEdit, "fileNameEdit")
        # Its suggestions come from a thread, whenever that is ready.
        entry.setCompleter(None)
        entry.setText(str(self._folder / name))
        hands.click(entry)
        hands.press(ending)
