"""Uses the real window at random. `SOJOURN_SEEDS=2-20` runs those seeds instead of the usual one."""

import gc
import os

import pytest
from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication
from random_planner import TIMES, RandomPlanner

from sojourn.gui.actions import menus

FIRST_SEED, _, LAST_SEED = os.environ.get("SOJOURN_SEEDS", "1").partition("-")
MET_ON_THE_WAY = (
    "QMessageBox",
    "QInputDialog",
    "FitDialog",
    "file to open",
    "file to save",
    "good text",
    "bad text",
)
WITHOUT_A_SCREEN = "This plugin does not support"


@pytest.fixture
def random_planner(qapp, tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    # Qt's file dialog remembers its folders there.
    QSettings.setPath(QSettings.Format.NativeFormat, QSettings.Scope.UserScope, str(tmp_path))
    # The tool bar is to be whole even on the small screen of the tests.
    monkeypatch.setattr(menus, "_WIDE", 0)
    QApplication.setStyle("Fusion")
    QApplication.clipboard().clear()
    planner = RandomPlanner(seed, tmp_path, monkeypatch)
    # As the application does, to keep full collections short.
    gc.freeze()
    yield planner
    planner.leave()
    gc.unfreeze()


@pytest.mark.parametrize("seed", range(int(FIRST_SEED), int(LAST_SEED or FIRST_SEED) + 1))
def test_everything_can_be_used_again_and_in_any_order(random_planner, qtlog):
    random_planner.use_everything()
    assert [name for name in (*random_planner.tasks, *MET_ON_THE_WAY) if random_planner.used[name] < TIMES] == []
    assert [record.message for record in qtlog.records if not record.message.startswith(WITHOUT_A_SCREEN)] == []
