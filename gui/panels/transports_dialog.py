"""Asks what a flow matrix does not tell, and turns it into the transports of a fleet."""

from __future__ import annotations

from pathlib import Path

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QFormLayout, QPushButton, QWidget

from sojourn._imports.distances import read_distance_table
from sojourn._imports.drawing import Converted
from sojourn._imports.transports import USUAL_SPEED, FleetChoices, transports_from_matrix
from sojourn.engine.model.units import SECONDS, parse_number
from sojourn.gui.editing.files import TABLES
from sojourn.gui.look.widgets import Choice, label, sentence
from sojourn.gui.panels.fields import Entry

_HELP = (
    "Each flow becomes a source, a transport and a sink, and one fleet serves them all. Without a file of distances, "
    "they come from a column of the list, or you enter them later."
)


class TransportsDialog(QDialog):
    """Once it is accepted, `converted` has the model, and `remarks` what was assumed about the distances."""

    def __init__(self, parent: QWidget, flows: Path) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Transports from {flows.name}")
        self.converted: Converted | None = None
        self.remarks: tuple[str, ...] = ()
        self._flows = flows
        self._distances: Path | None = None
        self.per = Choice()
        self.per.addItem("as the file says, or else per h", None)
        for unit in SECONDS:
            self.per.addItem(f"per {unit}", unit)
        self.file = QPushButton("Choose a file…", autoDefault=False)
        self.file.clicked.connect(self._choose_distances)
        self.speed, self.handling = Entry("speed", "Speed"), Entry("handling_time", "Handling time")
        self.speed.setText(f"{USUAL_SPEED:g}")
        self.handling.setPlaceholderText("none")
        self.handling.setToolTip("To load a unit, and the same again to unload it, such as 20 s.")
        self.message = label(role="error", wrap=True)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel, self)
        buttons.accepted.connect(self._convert)
        buttons.rejected.connect(self.reject)
        rows = QFormLayout(self)
        rows.setVerticalSpacing(8)
        rows.addRow(label(_HELP, "muted", wrap=True))
        rows.addRow("Loaded trips", self.per)
        rows.addRow("Distances", self.file)
        rows.addRow("Speed in m/s", self.speed)
        rows.addRow("Handling time", self.handling)
        rows.addRow(self.message)
        rows.addRow(buttons)
        self.setMinimumWidth(440)
        self.resize(440, self.heightForWidth(440))

    def _choose_distances(self) -> None:
        """Cancelling takes back an earlier choice."""
        name, _ = QFileDialog.getOpenFileName(self, "Distances", str(self._flows.parent), f"{TABLES};;All files (*)")
        self._distances = Path(name) if name else None
        self.file.setText(Path(name).name.replace("&", "&&") or "Choose a file…")

    def _convert(self) -> None:
        try:
            speed = parse_number(self.speed.text().strip().removesuffix("m/s"))
            fleet = FleetChoices(speed=speed, handling_time=self.handling.text().strip().replace(",", ".") or None)
            table = read_distance_table(self._distances) if self._distances else None
            metres = table.metres if table else None
            self.converted = transports_from_matrix(self._flows, metres, fleet, self.per.currentData())
        except ValueError as error:
            self.message.setText(sentence(str(error).rstrip(".")))
            self.resize(self.width(), max(self.height(), self.heightForWidth(self.width())))
            return
        self.remarks = table.remarks if table else ()
        self.accept()
