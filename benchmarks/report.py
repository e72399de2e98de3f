"""Size and opening time of the report on the real nitrate-CIMS spectrum, m/z 200-600.

    python benchmarks/report.py

Needs MZSLEUTH_DATA, playwright, and Chromium on PATH. The baseline is a page that only loads Plotly.
"""

import os
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright
from plotly.offline import get_plotlyjs

import mzsleuth
from mzsleuth.peaks import PeakSettings, fit_peaks
from mzsleuth.report import write_report

REPEATS = 3
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu", "--disable-quic"]


def opening(browser, path, ready):
    """Seconds, and CPU seconds of the page's process, until `ready` is there."""
    page = browser.new_page(viewport={"width": 1366, "height": 768}, offline=True)
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable")
    start = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector(ready, state="attached", timeout=120_000)
    seconds = time.perf_counter() - start
    metrics = {item["name"]: item["value"] for item in session.send("Performance.getMetrics")["metrics"]}
    page.close()
    return seconds, metrics["ProcessTime"]


def measure(result, folder):
    report, baseline = folder / "report.html", folder / "baseline.html"
    start = time.process_time()
    write_report(result, report)
    print(f"{result.summary()}. The report took {time.process_time() - start:.1f} CPU s to write.\n")
    baseline.write_text(f'<meta charset="utf-8"><script>{get_plotlyjs()}</script><p>', encoding="utf-8")
    print("| Page | MB | Seconds to open | CPU seconds |\n|---|---|---|---|")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for name, path, ready in (
            ("Plotly alone", baseline, "p"),
            ("The report, with its table and first unit mass", report, "#unit-plot .annotation"),
            ("The report, all eight plots drawn", report, "body[data-state=ready]"),
        ):
            runs = [opening(browser, path, ready) for _ in range(REPEATS)]
            seconds, cpu = map(statistics.median, zip(*runs, strict=True))
            print(f"| {name} | {path.stat().st_size / 1e6:.1f} | {seconds:.1f} | {cpu:.1f} |")


if __name__ == "__main__":
    spectrum = next(mzsleuth.read(Path(os.environ["MZSLEUTH_DATA"]) / "tof/cims_nitrate/spectrum.csv"))
    fitted = fit_peaks(spectrum, "nitrate", settings=PeakSettings(mz_range=(200, 600)))
    with tempfile.TemporaryDirectory() as temporary:
        measure(fitted, Path(temporary))
