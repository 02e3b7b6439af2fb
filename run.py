#!/usr/bin/env python3
"""Runs Sojourn from a checkout. Sets up all it needs in `.venv` on first use.

python run.py [ARGUMENTS]       the `sojourn` command; without arguments, the editor
python run.py test [ARGUMENTS]  the tests; arguments go to pytest
python run.py lint              ruff, mypy and import-linter
python run.py bench [NAME]      all benchmarks, or those named; docs/performance.md lists them
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / ("python.exe" if os.name == "nt" else "python"))
BENCHMARKS = (
    "speed",
    "peers",
    "large_chain",
    "accuracy",
    "check",
    "backup",
    "pull",
    "handling",
    "sorter",
    "teams",
    "rules",
    "fleets",
    "production",
    "studies",
    "instant",
    "files",
)
SOURCE_FOLDERS = ("app", "components", "engine", "gui", "resources")


def fingerprint() -> str:
    """Changes when the installation has to be repeated.

    The editable install is a tree of links to single files, so a new file needs a new link. On Windows they may be
    hard links, which a checkout or an editor breaks by replacing the file, so there every change counts.
    """
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + str(ROOT).encode())
    for folder in SOURCE_FOLDERS:
        for path in sorted((ROOT / folder).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(f"{path} {path.stat().st_mtime_ns if os.name == 'nt' else ''}".encode())
    return digest.hexdigest()


def install(extra: str) -> None:
    stamp = VENV / f"installed-{extra}"
    current = fingerprint()
    if stamp.exists() and stamp.read_text() == current and (ROOT / "build").is_dir():
        return
    if not Path(PYTHON).exists() or subprocess.run([PYTHON, "-m", "pip", "-V"], capture_output=True).returncode:
        print("Setting up Sojourn in .venv. The first time takes a minute or two.", file=sys.stderr)
        try:
            venv.create(VENV, with_pip=True, clear=True, symlinks=os.name != "nt")
        except (subprocess.CalledProcessError, SystemExit):
            sys.exit(
                "This Python cannot make a virtual environment. On Debian or Ubuntu: sudo apt install python3-venv"
            )
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    target = ["--editable", f".[{extra}]" if extra else ".", "--config-settings", "editable_mode=strict"]
    done = subprocess.run([*pip, *target], cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nThe installation failed; pip's messages above say why.")
    (VENV / "installed-").write_text(current)
    stamp.write_text(current)


def run_all(*commands: list[str]) -> int:
    return int(any([subprocess.call(command, cwd=ROOT) for command in commands]))  # noqa: C419 - run every one


def qt_libraries(platform: str) -> int:
    return subprocess.call([PYTHON, "-P", str(ROOT / "gui" / "system_libraries.py"), platform])


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this is the check for older versions
        sys.exit(f"Sojourn needs Python 3.11 or newer; this is {sys.version.split()[0]}.")
    verb, rest = (arguments[0], arguments[1:]) if arguments else ("", [])
    install({"test": "dev", "lint": "dev", "bench": "bench"}.get(verb, ""))
    if verb == "test":
        return qt_libraries("offscreen") or run_all(
            [PYTHON, "-m", "pytest", *(rest or ["--numprocesses", "auto", "--maxprocesses", "4"])]
        )
    if verb == "lint":
        return run_all(
            [PYTHON, "-m", "ruff", "check", "."],
            [PYTHON, "-m", "ruff", "format", "--check", "."],
            [PYTHON, "-m", "mypy", "-p", "sojourn"],
            [PYTHON, "-m", "mypy", "run.py"],
            [str(BIN / "lint-imports")],
        )
    if verb == "bench":
        return run_all(*([PYTHON, f"benchmarks/{name}.py"] for name in rest or BENCHMARKS))
    if verb != "solve" and not verb.startswith("-") and qt_libraries("offscreen" if verb == "export" else "window"):
        return 1
    return subprocess.call([PYTHON, "-m", "sojourn", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
