"""Timing a whole `mzsleuth` command."""

import os
import subprocess
import sys
import time


def run_command(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak megabytes (NaN on Windows)."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "mzsleuth", *map(str, arguments)]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    if hasattr(os, "wait4"):
        _, status, usage = os.wait4(process.pid, 0)
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    else:
        status, megabytes = process.wait(), float("nan")
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, megabytes
