import shutil
from contextlib import contextmanager
from itertools import count

import pytest

from mzsleuth.report import write_report

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="session")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        pytest.skip("needs Chromium on PATH; on Debian: apt install chromium")
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright: pip install playwright")
    api.expect.set_options(timeout=20_000)
    with api.sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture(scope="session")
def opened(browser, tmp_path_factory):
    """Write a report and open it at laptop size. It must ask for nothing else, and log no error."""
    folder, numbers = tmp_path_factory.mktemp("é reports"), count()

    @contextmanager
    def open_report(result, inputs=()):
        path = folder / f"{next(numbers)}.html"
        write_report(result, path, inputs)
        page = browser.new_page(viewport={"width": 1366, "height": 768}, offline=True)
        requests, problems = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        try:
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-state]", timeout=60_000)
            assert problems == []
            yield page
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            assert problems == []
            assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]
        finally:
            page.close()

    return open_report


@pytest.fixture(scope="session")
def mouse_to():
    """Move the mouse to a point of a plot, given in the units of its axes; returns the pixel."""

    def move(page, selector, x, y):
        plot = page.locator(selector)
        plot.scroll_into_view_if_needed()
        pixel = plot.evaluate(
            """(plot, [x, y]) => {
                const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
                const share = (value, { range: [from, to] }) => (value - from) / (to - from);
                return [box.left + box.width * share(x, plot.layout.xaxis),
                        box.bottom - box.height * share(y, plot.layout.yaxis)];
            }""",
            [x, y],
        )
        page.mouse.move(*pixel, steps=2)
        return pixel

    return move


@pytest.fixture(scope="session")
def click_at(mouse_to):
    def click(page, selector, x, y):
        pixel = mouse_to(page, selector, x, y)
        page.locator(f"{selector} .hovertext").wait_for()
        page.mouse.click(*pixel)

    return click
