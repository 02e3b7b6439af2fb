"""What the benchmarks share: the test models, fresh processes and a plain table."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests" / "support"))


def machine():
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def peak_megabytes():
    """Of this process so far. Not available on Windows."""
    if os.name == "nt":
        return float("nan")
    if sys.platform == "linux":
        # `getrusage` would count what the parent held when it started this process.
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def in_fresh_process(script, *words, **environment):
    """Runs the script again with these words, and returns the JSON of its last line."""
    done = subprocess.run(
        [sys.executable, script, *words], env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )
