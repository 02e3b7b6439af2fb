import importlib.util
import shutil
import sys
from pathlib import Path

import pytest
from numba.core import caching

from sojourn.engine.simulation import compiling, records
from sojourn.engine.simulation.preparation import told_of_compiling
from sojourn.engine.simulation.source_version import source_checksum
from sojourn.engine.standalone.spare_parts import simulation as spare_parts

SOURCE = "from sojourn.engine.simulation.compiling import compiled\n\n@compiled\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads and calls a compiled function as a new process would, and gives what the user is told."""
    monkeypatch.setattr(compiling._Announcer, "is_kept", True)
    (file := tmp_path / "kernel.py").write_text(SOURCE)

    def run():
        spec = importlib.util.spec_from_file_location("sojourn.test_kernel", file)
        module, told = importlib.util.module_from_spec(spec), []
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        with told_of_compiling(told.append):
            assert module.double(21) == 42
        return told

    return run


def test_compiling_is_announced_and_loading_is_not(start):
    (text,) = start()
    assert "once after installing" in text
    assert start() == []


def test_without_a_writable_folder_it_compiles_each_time_and_says_why(start, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    for _ in range(2):
        (text,) = start()
        assert "NUMBA_CACHE_DIR" in text


@pytest.mark.parametrize("record", [records.CLOCK, spare_parts._TOTALS], ids=["flat net", "spare parts"])
def test_the_argument_types_of_a_loop_change_with_the_sampling_in_it(record, tmp_path):
    shutil.copytree(
        Path(compiling.__file__).parent, tmp_path, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True
    )
    assert f"version_{source_checksum(tmp_path)}" in record.names
    with (tmp_path / "sampling.py").open("a") as file:
        file.write("CHANGED = True")
    assert f"version_{source_checksum(tmp_path)}" not in record.names
