"""A planner who does everything that the window offers, in a random order.

The editor comes to rest before each choice, so the choices depend on the seed alone. Each is printed.
"""

import gc
from collections import Counter
from functools import partial
from random import Random

import hands
import planner_files
from background import Background, Faults, deliver_events
from PySide6.QtCore import QPointF, QSettings
from PySide6.QtWidgets import QApplication, QComboBox, QLabel, QMenu, QPushButton, QToolBar, QToolButton
from random_controls import RandomControls, click_entry, close_popups, controls_in, entries_of

import sojourn
from sojourn.components import is_area
from sojourn.gui.window import Window

TIMES = 2
"""How often everything is to be used."""
_MOST_ROUNDS = 12
_STEPS_ON_A_PROJECT = 20
_MOST_ELEMENTS = 14
_CANVAS_KEYS = ("Esc", "Return", "Left", "Down", "Space", "Tab", "Del", "Ctrl+Z", "Ctrl+Y", "Ctrl+D", "PgDown")


def _submenu(window, action):
    """`QAction.menu` would make Python the owner of the menu."""
    return next((menu for menu in window.findChildren(QMenu) if menu.menuAction() is action), None)


def _menu_tree(window, menu, rows=(), titles=()):
    """For each entry: its rows in the menus that lead to it, its name, its action, and whether it opens a menu."""
    for row, action in enumerate(entries_of(menu)):
        submenu, path = _submenu(window, action), (*titles, action.text().replace("&", ""))
        yield (*rows, row), " > ".join(path), action, submenu is not None
        if submenu:
            yield from _menu_tree(window, submenu, (*rows, row), path)


class RandomPlanner:
    def __init__(self, seed, folder, monkeypatch):
        self.used = Counter()
        self._random, self._folder = Random(seed), folder
        self._faults = Faults(monkeypatch)
        self._background = Background(monkeypatch, self._faults)
        planner_files.fill(folder)
        (folder / "out").mkdir()
        self._furnished, self._projects = planner_files.furnished_project(folder), planner_files.quick_projects()
        self._controls = RandomControls(self._random, folder, self._note, self._rest, self._faults)
        self._steps = 0
        self._open_window()
        self.tasks = self._command_tasks() | self._panel_tasks()
        """By their names. Each returns whether it came about."""

    def use_everything(self):
        for _ in range(_MOST_ROUNDS):
            due = [name for name in self.tasks if self.used[name] < TIMES]
            self._random.shuffle(due)
            for name in due:
                self.step(name, self.tasks[name])

    def step(self, name, task):
        if self._steps % _STEPS_ON_A_PROJECT == 0 or len(self.window.document.model.elements) > _MOST_ELEMENTS:
            self._load(self._random.choice([self._furnished, *self._projects]))
        self._steps += 1
        print(name)
        self.used[name] += bool(task())
        close_popups()
        self._rest()
        shown = [label.text() for label in self.window.findChildren(QLabel)]
        faults = self._faults.found + [text for text in shown if "fault in Sojourn" in text]
        assert not faults, faults[0]
        if not self.window.isVisible():
            self.window.deleteLater()
            self._open_window()
            # The rest of the old window must not be collected on a solver's thread.
            gc.collect()
        hands.activate(self.window)

    def leave(self):
        self._controls.stop()
        self.window.files.may_discard = lambda: True
        close_popups()
        self.window.close()
        self.window.deleteLater()
        deliver_events()

    def _note(self, kind, detail=""):
        self.used[kind] += 1
        print(f"    {kind}: {detail}")

    def _rest(self):
        self._background.finish(self.window)

    def _open_window(self):
        settings = QSettings(str(self._folder / "settings.ini"), QSettings.Format.IniFormat)
        # The planner switches the check on and off in the menu, like everything else.
        settings.setValue("check", False)
        self.window = Window(settings)
        self.window.resize(1440, 900)
        self.window.show()
        self._canvas, self._surface = self.window.canvas, self.window.canvas.viewport()
        self._actions = {rows: action for rows, _, action, _ in _menu_tree(self.window, self.window.menuBar())}
        self._triggered = Counter()
        for rows, action in self._actions.items():
            action.triggered.connect(lambda _=False, rows=rows: self._triggered.update([rows]))
        self._rest()
        hands.activate(self.window)

    def _load(self, model):
        print(f"Project: {model.title}")
        self.window.document.replace(model, None)
        self._rest()

    # Menu entries, shortcuts and the tool bar

    def _command_tasks(self):
        tasks, on_tool_bar = {}, self.window.findChild(QToolBar).actions()
        for rows, name, action, opens_menu in _menu_tree(self.window, self.window.menuBar()):
            if opens_menu:
                # Some entries are only made when their menu opens.
                tasks[f"Any entry of {name}"] = partial(self._choose_any_entry, rows)
                continue
            tasks[f"Menu {name}"] = partial(self._command, rows, partial(self._click_through_menus, rows))
            for keys in action.shortcuts():
                tasks[f"Shortcut {keys.toString()}"] = partial(
                    self._command, rows, partial(self._press_on_canvas, keys)
                )
            if action in on_tool_bar:
                tasks[f"Tool {name}"] = partial(self._command, rows, partial(self._click_tool, rows))
        return tasks

    def _command(self, rows, give):
        if not self._make_possible(self._actions[rows]):
            return False
        before = self._triggered[rows]
        give()
        self._leave_large_project()
        return self._triggered[rows] > before

    def _leave_large_project(self):
        """At once, while it is still being solved."""
        model = self.window.document.model
        is_opened = not self.window.document.history.count()
        if is_opened and model.title and model.title not in [project.title for project in self._projects]:
            deliver_events()
            self._load(self._random.choice(self._projects))

    def _make_possible(self, action):
        """Tries one thing after another until the action is enabled."""
        preparations = (
            lambda: self._press_on_canvas("PgDown"),
            lambda: self._press_on_canvas("Ctrl+A"),
            lambda: self._press_on_canvas("Down"),
            lambda: self._press_on_canvas("Ctrl+Z"),
            lambda: self._load(self._furnished),
            lambda: self._canvas.go_to("e2"),
            lambda: self._press_on_canvas("Alt+Up"),
            lambda: self._press_on_canvas("Ctrl+A"),
            lambda: self.window.document.select([e.id for e in self._furnished.elements if is_area(e)]),
            lambda: self._press_on_canvas("Alt+Down"),
            lambda: self._press_on_canvas("Ctrl+A"),
            lambda: self._controls.choose(self.window.method_bar.method, 0),
        )
        for prepare in preparations:
            if action.isEnabled():
                break
            prepare()
            self._rest()
        return action.isEnabled()

    def _press_on_canvas(self, keys):
        hands.activate(self.window)
        self._canvas.setFocus()
        hands.press(keys)

    def _click_through_menus(self, rows):
        menu = self.window.menuBar()
        for depth in range(1, len(rows) + 1):
            action = self._actions[rows[:depth]]
            click_entry(menu, action)
            menu = _submenu(self.window, action)
            if menu and not menu.isVisible():
                hands.press("Right")

    def _choose_any_entry(self, rows):
        self._click_through_menus(rows)
        is_open = _submenu(self.window, self._actions[rows]).isVisible()
        self._controls.choose_from_popup()
        self._leave_large_project()
        return is_open

    def _click_tool(self, rows):
        hands.click(self.window.findChild(QToolBar).widgetForAction(self._actions[rows]))

    # The canvas, the panels and the other windows

    def _panel_tasks(self):
        tasks = {f"Context menu on {thing}": partial(self._context_menu, thing) for thing in self._places()}
        for number, control in enumerate(self._tool_bar_controls()):
            tasks[f"Tool bar control {number} {control.accessibleName()}"] = partial(self._tool_bar_control, number)
        repeated = {
            "Canvas": (self._use_canvas, 12),
            "Inspector": (self._use_inspector, 10),
            "Panels": (self._use_panels, 4),
            "Studies": (self._use_studies, 3),
            "Haste": (self._edit_in_haste, 2),
            "Palette": (self._drag_from_palette, 2),
            "Measured times": (self._fit_measured_times, 1),
            "Sharing": (self._use_sharing, 3),
            "Distances": (self._edit_distances, 1),
            "Transports": (self._import_transports, 1),
            "Scale": (self._set_scale, 1),
            "Recovery": (self._recover, 1),
            "Help": (self._use_help, 1),
            "Find": (partial(self._search, "Ctrl+F", "finder"), 1),
            "Quick add": (partial(self._search, "Ctrl+K", "quick_add"), 2),
            "Rename": (self._rename, 1),
        }
        return tasks | {f"{name} {n + 1}": task for name, (task, count) in repeated.items() for n in range(count)}

    def _tool_bar_controls(self):
        bar = self.window.findChild(QToolBar)
        parts = [bar.widgetForAction(action) for action in bar.actions()]
        return [
            control
            for part in parts
            if not isinstance(part, QToolButton)
            for control in controls_in(part, also_disabled=True)
        ]

    def _tool_bar_control(self, number):
        control = self._tool_bar_controls()[number]
        if is_possible := self._make_possible(control):
            self._controls.use(control)
            self._rest()
            # The other methods would be slow for all that follows.
            if self.window.method_bar.method.currentIndex():
                self._controls.choose(self.window.method_bar.method, 0)
        return is_possible

    def _places(self):
        """Points of the diagram, by what is there."""
        diagram, model = self._canvas.diagram, self.window.document.model
        elements = [item for _, item in sorted(diagram.elements.items())]
        ports = [item.port(output=output) for item in elements for output in (False, True)]
        return {
            "an element": [item.pos() for item in elements if not is_area(model[item.key])],
            "an area": [item.pos() for item in elements if is_area(model[item.key])],
            "a port": [port for port in ports if port is not None],
            "a connection": [
                (QPointF(*item.corners[0]) + QPointF(*item.corners[1])) / 2
                for _, item in sorted(diagram.connections.items())
            ],
            "a note": [item.sceneBoundingRect().center() for _, item in sorted(diagram.notes.items())],
            "any place": [self._canvas.mapToScene(self._controls.point_in(self._surface))],
        }

    def _point_on(self, *things):
        """`None` if no such thing is in view."""
        points = map(self._canvas.mapFromScene, self._places()[self._random.choice(things)])
        in_view = [point for point in points if self._surface.rect().contains(point)]
        return self._random.choice(in_view) if in_view else None

    def _any_point(self):
        return self._point_on("an element", *self._places()) or self._point_on("any place")

    def _context_menu(self, thing):
        if self._point_on(thing) is None:
            self._load(self._furnished)
        hands.click(self._surface, self._point_on(thing), hands.RIGHT)
        is_open = isinstance(QApplication.activePopupWidget(), QMenu)
        self._rest()
        self._controls.choose_from_popup()
        return is_open

    def _use_canvas(self):
        for _ in range(3):
            start, end, key = self._any_point(), self._any_point(), self._random.choice(_CANVAS_KEYS)
            gestures = {
                "click": partial(hands.click, self._surface, start),
                "add to the selection": partial(hands.click, self._surface, start, modifier=hands.CONTROL),
                "double-click": partial(hands.double_click, self._surface, start),
                "point": partial(hands.point_at, self._surface, start),
                "drag": partial(hands.drag, self._surface, start, end),
                "pan": partial(hands.drag, self._surface, start, end, hands.MIDDLE),
                "drag with a key": partial(hands.drag, self._surface, start, end, halfway=partial(hands.press, key)),
                "zoom": partial(hands.turn_wheel, self._surface, start, self._random.choice([-2, 2]), hands.CONTROL),
                "key": partial(hands.press, key),
            }
            name = self._random.choice([*gestures, "drag", "drag with a key"])
            self._note(name, f"{start.toTuple()} {end.toTuple()} {key}")
            hands.activate(self.window)
            gestures[name]()
            self._rest()
        return True

    def _drag_from_palette(self):
        entries = self.window.element_palette.entries
        self.window.element_palette.search.clear()
        entries.scrollToItem(item := entries.item(self._random.randrange(entries.count())))
        self._note("palette", item.text())
        end = entries.viewport().mapFromGlobal(self._surface.mapToGlobal(self._any_point()))
        hands.drag(entries.viewport(), entries.visualItemRect(item).center(), end)
        self._rest()
        self._controls.use_some(self.window.inspector, 2)
        return True

    def _select_something(self, *things):
        hands.click(self._surface, self._point_on(*things) or self._any_point())
        self._rest()
        self._note("selection", sorted(map(str, self.window.document.selection)))

    def _use_inspector(self):
        self._select_something(*["an element"] * 5, "a connection", "a note", "any place")
        self._controls.use_some(self.window.inspector, 3)
        return True

    def _use_panels(self):
        self._select_something("an element", "any place")
        window = self.window
        panel = self._random.choice([window.tabs, window.chart, window.element_palette, self._canvas])
        self._controls.use_some(panel, 3)
        return True

    def _edit_in_haste(self):
        """Each key and right-click comes while the edit before it is still being solved."""
        keys = self._random.choices(["Del", "Ctrl+D", "Ctrl+Z", "Ctrl+Y"], k=5)
        self._note("keys", keys)
        for key in keys:
            self._press_on_canvas("PgDown")
            self._press_on_canvas(key)
            hands.click(self._surface, self._any_point(), hands.RIGHT)
            close_popups()
        return True

    def _use_studies(self):
        self._select_something("an element")
        self._press_on_canvas("F6")
        self._rest()
        studies = self.window.study_window
        is_open = studies.isVisible()
        for button in ("New", "Run", self._random.choice(list(studies.buttons))):
            if studies.buttons[button].isVisible():
                self._note("button", button)
                self._controls.push(studies.buttons[button])
                self._rest()
                self._controls.use_some(studies, 2)
        if self._random.random() < 0.7:
            studies.close()
        return is_open

    def _fit_measured_times(self):
        self._load(self._furnished)
        self._canvas.go_to(self._random.choice(["in", "e2"]))
        self._rest()
        box = next(box for box in self.window.inspector.form.findChildren(QComboBox) if box.findData("measured") >= 0)
        before = self.used["FitDialog"]
        self._controls.choose(box, box.findData("measured"))
        return self.used["FitDialog"] > before

    def _use_sharing(self):
        self._load(planner_files.shared_project())
        self._canvas.go_to(self._random.choice(["press", "buffer1", "feed", "agvs", "crew"]))
        self._rest()
        self._controls.use_some(self.window.inspector, 4)
        return True

    def _edit_distances(self):
        self._load(planner_files.shared_project())
        self._canvas.go_to(self._random.choice(["feed", "agvs"]))
        self._rest()
        before = self.used["DistancesDialog"]
        self._controls.use(self.window.inspector.form.findChild(QPushButton, "distances"))
        return self.used["DistancesDialog"] > before

    def _import_transports(self):
        before = self.used["TransportsDialog"]
        self.window.menus.actions["Import a flow matrix as transports"].trigger()
        return self.used["TransportsDialog"] > before

    def _set_scale(self):
        self._load(self._furnished)
        self.window.menus.actions["Set the scale"].trigger()
        before = self.used["QInputDialog"]
        for _ in range(2):
            hands.click(self._surface, self._any_point())
        return self.used["QInputDialog"] > before

    def _recover(self):
        (folder := self._folder / "recovery").mkdir(exist_ok=True)
        sojourn.save(self._furnished, folder / "left-behind.sojourn")
        before = self.used["QMessageBox"]
        self.window.recovery.offer()
        return self.used["QMessageBox"] > before

    def _use_help(self):
        self._press_on_canvas("F1")
        self._rest()
        is_open = self.window.menus.help.isVisible()
        self._controls.use_some(self.window.menus.help, 2)
        hands.activate(self.window.menus.help)
        hands.press("Esc")
        return is_open

    def _search(self, keys, card):
        hands.point_at(self._surface, self._any_point())
        self._press_on_canvas(keys)
        is_open = getattr(self._canvas, card).isVisible()
        text = self._random.choice(["", "s", "b", "con", "ka", "in", "ü?"])
        keys = [*["Down"] * self._random.randrange(3), self._random.choice(["Return", "Return", "Esc"])]
        self._note("search", f"{text} {keys}")
        hands.write(text)
        hands.press(*keys)
        return is_open

    def _rename(self):
        self._select_something("an element", "a note")
        self._press_on_canvas("F2")
        if is_open := self._canvas.inline_text.isVisible():
            self._controls.write_something()
        return is_open
