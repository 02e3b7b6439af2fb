"""Writes docs/elements.md from the declarations. With `--screenshots`, also takes the pictures of the editor."""

import sys
import tempfile
import time
from pathlib import Path

from sojourn.components import FIGURES, library
from sojourn.engine.distributions.families import FAMILIES

DOCS = Path(__file__).parent
PORTS = {"none": "no {}", "one": "one {}", "many": "any number of {}s"}


def table(header, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def parameter_rows(declared, prefix="", where=""):
    for parameter in declared.parameters():
        default = "required" if parameter.required else parameter.blank or "none"
        default = default if parameter.default is None else f"`{parameter.default}`"
        kind = ", ".join(f"`{key}`" for key in parameter.choices) or parameter.kind.name.lower().replace("_", " ")
        yield [f"`{prefix}{parameter.name}`{where}", kind, default, parameter.help]
        if parameter.group:
            yield from parameter_rows(parameter.group.declared, f"{prefix}{parameter.name}.")


def element_section(component):
    declared = component.declaration
    rows = [
        *parameter_rows(component),
        *parameter_rows(declared.inputs.connection, where=" on a connection in"),
        *parameter_rows(declared.outputs.connection, where=" on a connection out"),
    ]
    sides = ((declared.inputs, "input"), (declared.outputs, "output"))
    ports = " and ".join(
        f"up to {side.most} {word}s" if side.most else PORTS[side.count].format("optional " * side.is_optional + word)
        for side, word in sides
    )
    figures = f" Figures: {', '.join(f'`{name}`' for name in declared.figures)}." if declared.figures else ""
    parts = [f"## {declared.title}", declared.summary, f"Type `{declared.type}`, with {ports}.{figures}"]
    return "\n\n".join(parts + [table(["Parameter", "Kind", "Default", "Meaning"], rows)] * bool(rows))


def elements_page():
    families = [
        [f"`{key}`", ", ".join(f"`{name}`" for name in f.model_fields), f.summary] for key, f in FAMILIES.items()
    ]
    figures = [
        [f"`{name}`", "distribution" if f.is_distribution else "number", f.meaning] for name, f in FIGURES.items()
    ]
    parts = [
        "# Elements, distributions and figures",
        "Generated from the declarations by `docs/generate.py`. [How units move](behaviour.md) has the common rules.",
        *map(element_section, library().values()),
        "## Distributions",
        "`scv` is variance over squared mean, at most 50. A random count is `constant`, `uniform` (each whole number "
        "from `min` to `max`), `geometric` or `table`, from 1 to 5000.",
        table(["`dist`", "Parameters", "Meaning"], families),
        "## Figures",
        "Every element but the best policy has `throughput`, and each that units pass has `interdeparture_time`. A "
        "sink or inventory also "
        "has `sojourn_time` and `throughput` under `sources.ID` for each source that feeds it, and under `types.NAME` "
        "for each order type. `system` has `throughput` (of all sinks, inventories without an output, demand classes "
        "and local "
        "warehouses or, without any, of the carriers), `wip` and `cost`.",
        table(["Figure", "Kind", "Meaning"], figures),
    ]
    return "\n\n".join(parts) + "\n"


def tutorial(window):
    from PySide6.QtCore import QPointF
    from PySide6.QtTest import QTest

    from sojourn import Model

    window.study_window.close()
    window.resize(1240, 720)
    window.document.replace(Model(), None)
    window.canvas.add_at(QPointF(), "source")
    for type in ("buffer", "station", "sink"):
        window.canvas.add_next(type)
    window.canvas.fit()
    for number, (id, values) in enumerate(
        (("station1", {"service": {"dist": "gamma", "mean": 50, "scv": 0.5}}), ("sink1", {"promised_time": "10 min"})),
        1,
    ):
        window.document.apply("Edit", window.document.model.update(id, **values), [id])
        window.fresh_solution()
        QTest.qWait(300)
        window.grab().save(str(DOCS / f"tutorial-{number}.png"))


def take_screenshots():
    from PySide6.QtCore import QSettings
    from PySide6.QtTest import QTest
    from PySide6.QtWidgets import QApplication

    from sojourn.gui.window import Window
    from sojourn.resources import examples

    QApplication([]).setStyle("Fusion")
    with tempfile.TemporaryDirectory() as folder:
        window = Window(QSettings(f"{folder}/settings.ini", QSettings.Format.IniFormat))
        window.show()
        for example, selected, checks in (
            ("warehouse", "pick_b", False),
            ("pallet-loop", "pallets", True),
            ("kanban-line", "loop2", False),
            ("dwell-limit", "open_time", False),
        ):
            window.files.open_example(next(path for path in examples() if path.stem == example))
            window.document.select([selected])
            if checks:
                window.solver.start_check()
            while window.solver.is_stale or window.solver.is_checking:
                QTest.qWait(20)
                time.sleep(0.05)
            QTest.qWait(300)
            window.grab().save(str(DOCS / f"{example}.png"))
        window.files.open_example(next(path for path in examples() if path.stem == "warehouse"))
        window.fresh_solution()
        window.study_window.present()
        window.study_window.list.setCurrentRow(3)
        window.studies.run(window.study_window.study)
        while window.studies.running:
            QTest.qWait(20)
            time.sleep(0.05)
        QTest.qWait(300)
        window.study_window.grab().save(str(DOCS / "studies.png"))
        tutorial(window)
        window.document.history.setClean()
        window.close()


if __name__ == "__main__":
    (DOCS / "elements.md").write_text(elements_page(), encoding="utf-8")
    if "--screenshots" in sys.argv:
        take_screenshots()
