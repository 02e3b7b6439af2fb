"""The window's actions, and the menus and tool bar that offer them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, QPoint, QSize, Qt
from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu, QMessageBox

from sojourn._version import VERSION
from sojourn.components import Declaration, lane_settings, library
from sojourn.gui.actions.area_commands import AreaCommands
from sojourn.gui.actions.commands import Commands
from sojourn.gui.actions.help import Help
from sojourn.gui.actions.plan_commands import PlanCommands
from sojourn.gui.editing.files import TABLES, example_title, listed_examples
from sojourn.gui.look.icons import icon
from sojourn.gui.look.theme import Theme
from sojourn.gui.look.widgets import remove_entries
from sojourn.gui.panels.transports_dialog import TransportsDialog
from sojourn.gui.studies.window import offer_studies

if TYPE_CHECKING:
    from sojourn.gui.window import Window

_WIDE = 1200
_Key = QKeySequence.StandardKey


def _spanning() -> list[Declaration]:
    return [component.declaration for component in library().values() if component.declaration.span]


def _around(declared: Declaration) -> str:
    return f"{declared.title} around the selection"


class Menus(QObject):
    def __init__(self, window: Window) -> None:
        super().__init__(window)
        self._window = window
        self._commands = Commands(window.canvas)
        self.actions: dict[str, QAction] = {}
        """By their text, without marks."""
        self._icons: dict[QAction, str] = {}
        self._needs: dict[QAction, int] = {}
        self._when: dict[QAction, Callable[[], object]] = {}
        self._context = QMenu(window)
        self._file_menu()
        self._edit_menu()
        self._arrange_menu()
        self._area_menu()
        self._study_menu()
        self._view_menu()
        self._help_menu()
        self._tool_bar()
        self._offered = [
            *("Add element", "Add note", "", "Cut", "Copy", "Paste", "Duplicate", "Rename", "Delete", ""),
            *(
                *map(_around, _spanning()),
                "New team for the selection",
                "Connect in a row",
                "Align in a row",
                "Align in a column",
                "",
            ),
            *("Group into an area", "Collapse or expand", "Enter", "Ungroup", "Take out of its area"),
            *("Take lengths from the drawing", "", "Help on the element"),
        ]
        window.document.entered.connect(self._enable)
        window.canvas.menu_requested.connect(self._show_context_menu)
        window.document.selection_changed.connect(self._enable)
        window.document.changed.connect(self._show_lanes)
        window.overlay_bar.lanes_chosen.connect(self._commands.set_all_lanes)
        self._enable()
        self._show_lanes()

    def set_theme(self, theme: Theme) -> None:
        for action, name in self._icons.items():
            action.setIcon(icon(name, theme))

    def _add(
        self, menu: QMenu, text: str, run: Callable[[], object], *keys: str | _Key, icon: str = "", needs: int = 0
    ) -> QAction:
        """`needs` is how many things must be selected."""
        action = menu.addAction(text)
        sequences = [QKeySequence.keyBindings(key) if isinstance(key, _Key) else [QKeySequence(key)] for key in keys]
        action.setShortcuts(list({s.toString(): s for group in sequences for s in group}.values()))
        action.triggered.connect(lambda: run())
        name = text.replace("&", "").removesuffix("…")
        shortcut = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
        action.setToolTip(f"{name} ({shortcut})" if shortcut else name)
        action.setIconVisibleInMenu(False)
        self.actions[name] = action
        if icon:
            self._icons[action] = icon
        if needs:
            self._needs[action] = needs
        return action

    def _on_canvas(self, *actions: QAction) -> None:
        """These keys mean something else in a field or table, so they count only while the canvas has the focus."""
        for action in actions:
            action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
            self._window.canvas.addAction(action)

    def _file_menu(self) -> None:
        window, files = self._window, self._window.files
        menu = window.menuBar().addMenu("&File")
        self._add(menu, "&New", files.new, _Key.New, icon="new")
        self._add(menu, "&Open…", files.choose_and_open, _Key.Open, icon="open")
        self.recent = menu.addMenu("Open &recent")
        self.recent.aboutToShow.connect(self._list_recent)
        example_menu = menu.addMenu("Open e&xample")
        for path in listed_examples():
            self._add(example_menu, example_title(path), partial(files.open_example, path))
        self._add(menu, "&Import a flow matrix…", files.choose_matrix)
        self._add(menu, "Import a &flow matrix as transports…", self._import_transports)
        menu.addSeparator()
        self._add(menu, "&Save", files.save, _Key.Save, icon="save")
        self._add(menu, "Save &as…", files.save_as, "Ctrl+Shift+S")
        self._add(menu, "&Export diagram…", window.export, "Ctrl+E", icon="export")
        self._add(menu, "Export re&port…", window.export_report, "Ctrl+P")
        self._add(menu, "Export &tables…", window.export_tables)
        menu.addSeparator()
        self._add(menu, "&Quit", window.close, "Ctrl+Q")

    def _import_transports(self) -> None:
        window = self._window
        if path := window.files.choose("Import a flow matrix as transports", TABLES):
            dialog = TransportsDialog(window, path)
            if dialog.exec() and dialog.converted and window.files.may_discard():
                window.document.replace(dialog.converted.model, None, is_modified=True)
                window.canvas.notice.say(" ".join(dialog.remarks))
            dialog.deleteLater()

    def _list_recent(self) -> None:
        remove_entries(self.recent)
        for path in self._window.files.recent:
            action = self.recent.addAction(f"{path.name}  ({path.parent})".replace("&", "&&"))
            action.triggered.connect(lambda _=False, path=path: self._window.files.open(path))
        if self.recent.isEmpty():
            self.recent.addAction("No files yet").setEnabled(False)

    def _edit_menu(self) -> None:
        commands, canvas, history = self._commands, self._window.canvas, self._window.document.history
        menu = self._window.menuBar().addMenu("&Edit")
        self._add(menu, "&Undo", history.undo, _Key.Undo, icon="undo")
        self._add(menu, "&Redo", history.redo, _Key.Redo, "Ctrl+Y", "Ctrl+Shift+Z", icon="redo")
        history.indexChanged.connect(self._enable)
        menu.addSeparator()
        self._on_canvas(
            self._add(menu, "Cu&t", commands.cut, _Key.Cut, needs=1),
            self._add(menu, "&Copy", commands.copy, _Key.Copy, needs=1),
            self._add(menu, "&Paste", commands.paste, _Key.Paste),
        )
        self._add(menu, "Dup&licate", commands.duplicate, "Ctrl+D", needs=1)
        self._add(menu, "Rena&me", commands.rename, "F2", needs=1)
        self._on_canvas(self._add(menu, "&Delete", commands.delete, "Del", "Backspace", needs=1))
        menu.addSeparator()
        self._add(menu, "Add &element…", canvas.offer_elements, "Ctrl+K")
        self._add(menu, "Add &note", canvas.add_note, "Ctrl+T", icon="note")
        for declared in _spanning():
            self._add(menu, _around(declared), partial(canvas.add_span, declared.type), needs=1)
        self._when[self._add(menu, "New team for the &selection", commands.add_team)] = lambda: commands.stations
        self._add(menu, "Connect in a ro&w", commands.connect, "Ctrl+J", needs=2)
        self._lanes = self._add(menu, "Lanes &block when full", self._switch_lanes)
        self._lanes.setCheckable(True)
        menu.addSeparator()
        self._add(menu, "&Find…", canvas.finder.open, "Ctrl+F")
        self._on_canvas(
            self._add(menu, "Select &all", commands.select_all, _Key.SelectAll),
            self._add(menu, "Select next", partial(commands.select_next, 1), "PgDown"),
            self._add(menu, "Select previous", partial(commands.select_next, -1), "PgUp"),
        )

    def _switch_lanes(self) -> None:
        self._commands.set_all_lanes("block" if self._lanes.isChecked() else "report")

    def _show_lanes(self) -> None:
        settings = set(lane_settings(self._window.document.model).values())
        self._lanes.setEnabled(bool(settings))
        self._lanes.setChecked(settings == {"block"})
        self._window.overlay_bar.show_lanes(settings)

    def _arrange_menu(self) -> None:
        commands, menu = self._commands, self._window.menuBar().addMenu("&Arrange")
        self._add(menu, "Align in a &row", partial(commands.align, 1), "Ctrl+Shift+H", needs=2)
        self._add(menu, "Align in a &column", partial(commands.align, 0), "Ctrl+Shift+V", needs=2)
        self._add(menu, "Distribute &horizontally", partial(commands.distribute, 0), needs=3)
        self._add(menu, "Distribute &vertically", partial(commands.distribute, 1), needs=3)
        menu.addSeparator()
        self._add(menu, "&Automatic layout", commands.lay_out, "Ctrl+L", icon="layout")
        snap = self._add(menu, "&Snap to grid", lambda: setattr(self._window.canvas, "snaps", snap.isChecked()))
        snap.setCheckable(True)
        snap.setChecked(True)
        menu.addSeparator()
        self._plan_menu(menu.addMenu("&Floor plan"))

    def _plan_menu(self, menu: QMenu) -> None:
        floor = PlanCommands(self._window.canvas, self._window.files)
        self._add(menu, "&Choose a picture…", floor.choose)
        for text, run in (
            ("Set the &scale", floor.set_scale),
            ("&Move the picture", floor.move),
            ("&Enlarge the picture", partial(floor.resize, 1.25)),
            ("S&hrink the picture", partial(floor.resize, 0.8)),
            ("&Remove the picture", floor.remove),
        ):
            self._when[self._add(menu, text, run)] = lambda: floor.plan
        self._when[self._add(menu, "&Take lengths from the drawing", floor.take_lengths)] = lambda: (
            floor.plan and floor.plan.metres
        )

    def _help_menu(self) -> None:
        menu, document = self._window.menuBar().addMenu("&Help"), self._window.document

        def on_element() -> None:
            chosen = [document.model[id].type for id in self._commands.items if id in document.model]
            self.help.present(next(iter(chosen or library())))

        self._add(menu, "Help on the &element", on_element, "F1")
        self._add(menu, "&Shortcuts", lambda: self.help.present(None), "Ctrl+/")
        self._add(menu, "&About Sojourn", self._about)

    @cached_property
    def help(self) -> Help:
        return Help(self._window, self.actions)

    def _area_menu(self) -> None:
        window, menu = self._window, self._window.menuBar().addMenu("A&rea")
        areas = AreaCommands(window.canvas, window.files)
        self._add(menu, "&Group into an area", areas.group, "Ctrl+G", needs=1)
        self._when[self._add(menu, "&Ungroup", areas.ungroup, "Ctrl+Shift+G")] = lambda: areas.chosen
        self._when[self._add(menu, "&Take out of its area", areas.take_out)] = lambda: areas.can_take_out
        menu.addSeparator()
        self._when[self._add(menu, "&Collapse or expand", areas.toggle, "Ctrl+B")] = lambda: areas.chosen
        self._when[self._add(menu, "&Enter", areas.enter, "Alt+Down")] = lambda: areas.chosen
        self._when[self._add(menu, "&Leave", areas.leave, "Alt+Up")] = lambda: window.document.view.inside
        menu.addSeparator()
        self._when[self._add(menu, "&Save area…", areas.save)] = lambda: areas.chosen
        self._add(menu, "&Insert from a file…", areas.insert)

    def _study_menu(self) -> None:
        window = self._window
        self.study_menu = window.menuBar().addMenu("&Study")
        self._add(self.study_menu, "&Studies", lambda: window.study_window.present(), "F6", icon="study")
        self.study_menu.aboutToShow.connect(self._list_studies)

    def _list_studies(self) -> None:
        remove_entries(self.study_menu, keep=1)
        offer_studies(self.study_menu, self._window, general=True)

    def _view_menu(self) -> None:
        window, canvas = self._window, self._window.canvas
        menu = window.menuBar().addMenu("&View")
        self._add(menu, "Zoom &in", partial(canvas.zoom_by, 1.25), _Key.ZoomIn, "Ctrl+=", icon="zoom-in")
        self._add(menu, "Zoom &out", partial(canvas.zoom_by, 0.8), _Key.ZoomOut, icon="zoom-out")
        self._add(menu, "&Actual size", lambda: canvas.zoom_by(1 / canvas.zoom), "Ctrl+1")
        self._add(menu, "&Fit to window", canvas.fit, "Ctrl+0", icon="fit")
        minimap = self._add(menu, "&Minimap", lambda: self._show_minimap(minimap.isChecked()))
        minimap.setCheckable(True)
        minimap.setChecked(True)
        menu.addSeparator()
        checks = self._add(menu, "Check by &simulation", lambda: window.check_by_itself(checks.isChecked()))
        checks.setCheckable(True)
        checks.setChecked(window.solver.checks_by_itself)
        self._add(menu, "&Compare with simulation", window.solver.compare, "F5")
        menu.addSeparator()
        themes, group = menu.addMenu("&Theme"), QActionGroup(self)
        for name in ("System", "Light", "Dark"):
            action = group.addAction(self._add(themes, name, partial(window.choose_theme, name.lower())))
            action.setCheckable(True)
            action.setChecked(name.lower() == window.theme_choice)

    def _show_minimap(self, is_wanted: bool) -> None:
        self._window.canvas.minimap.is_wanted = is_wanted
        self._window.canvas.minimap.follow()

    def _tool_bar(self) -> None:
        bar = self._window.addToolBar("Tools")
        bar.setMovable(False)
        bar.setIconSize(QSize(20, 20))
        bar.toggleViewAction().setVisible(False)
        groups = (
            ("New", "Open", "Save", "Export diagram"),
            ("Undo", "Redo"),
            ("Add note", "Automatic layout", "Studies"),
            ("Zoom out", "Zoom in", "Fit to window"),
        )
        # The menus have all of these, but nothing else has the overlay and the method.
        is_wide = self._window.screen().availableSize().width() >= _WIDE
        shown_groups = groups if is_wide else groups[1:2]
        for group in shown_groups:
            bar.addActions([self.actions[text] for text in group])
            bar.addSeparator()
        bar.addWidget(self._window.overlay_bar)
        bar.addSeparator()
        bar.addWidget(self._window.method_bar)

    def _enable(self) -> None:
        document = self._window.document
        for action, needed in self._needs.items():
            action.setEnabled(len(document.selection) >= needed)
        for action, is_possible in self._when.items():
            action.setEnabled(bool(is_possible()))
        for name, step in (("Undo", document.history.undoText()), ("Redo", document.history.redoText())):
            self.actions[name].setEnabled(bool(step))
            self.actions[name].setText(f"&{name} {step[:1].lower()}{step[1:].replace('&', '&&')}".strip())

    def _show_context_menu(self, at: QPoint) -> None:
        """It offers only what can be done."""
        remove_entries(self._context)
        offer_studies(self._context, self._window, general=False)
        self._context.addSeparator()
        for text in self._offered:
            if not text:
                self._context.addSeparator()
            elif self.actions[text].isEnabled():
                self._context.addAction(self.actions[text])
        self._context.popup(at)

    def _about(self) -> None:
        text = f"Sojourn {VERSION}\n\nWaiting, buffer need and lead time of a layout, as whole distributions."
        QMessageBox.about(self._window, "About Sojourn", text)
