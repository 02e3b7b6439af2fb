import subprocess
import sys

import pytest

from sojourn.gui import system_libraries


@pytest.mark.parametrize(
    ("library", "package"),
    [
        ("libxcb-icccm.so.4", "libxcb-icccm4"),
        ("libEGL.so.1", "libegl1"),
        ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"),
        ("libdbus-1.so.3", "libdbus-1-3"),
        ("libglib-2.0.so.0", "libglib2.0-0"),
    ],
)
def test_debian_names(library, package):
    assert system_libraries.debian_package(library) == package


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux needs system libraries")
def test_without_the_right_to_install_the_exact_line_is_printed(monkeypatch, capsys):
    listed = subprocess.CompletedProcess([], 0, "\tlibxcb-cursor.so.0 => not found\n\tlibc.so.6 => /lib/libc.so.6\n")
    monkeypatch.setattr(system_libraries.subprocess, "run", lambda *_, **__: listed)
    monkeypatch.setattr(system_libraries.shutil, "which", lambda name: name in ("ldd", "apt-get"))
    monkeypatch.setattr(system_libraries.os, "geteuid", lambda: 1000)
    assert system_libraries.main("offscreen") == 1
    assert "sudo apt-get update && sudo apt-get install -y libxcb-cursor0\n" in capsys.readouterr().err
