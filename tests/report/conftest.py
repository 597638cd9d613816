from pathlib import Path

import pytest

DRAW_EVERY_CHART = """async () => {
    for (const figure of document.querySelectorAll("figure.chart"))
        if (!figure.dataset.state) await drawChart(figure);
}"""
COUNT_MARKS = """figures => figures.map(figure => [
    figure.dataset.name, figure.querySelectorAll("svg.marks .role-mark > *").length])"""


@pytest.fixture(scope="session")
def hostile_name():
    """Markup, a formula, and everything that could end a string in JSON or in a Vega expression."""
    return '</script><b>=1+1 \\"+x+\\" \' a.b[0] {{7*7}} <!--'


@pytest.fixture(scope="module")
def browser(program):
    # One for each module: while Playwright runs, its event loop keeps other tests from starting theirs.
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program("chromium"))
        yield chromium
        chromium.close()


@pytest.fixture
def open_page(browser):
    """Open a local file with no network. The test fails on any console error or request for a URL."""
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 900})
    context.set_default_timeout(120_000)
    problems = []
    context.on("console", lambda message: message.type == "error" and problems.append(message.text))
    context.on("weberror", lambda error: problems.append(str(error.error)))
    local = ("file:", "data:", "blob:")
    context.on("request", lambda request: request.url.startswith(local) or problems.append(request.url))

    def call(path):
        page = context.new_page()
        page.goto(Path(path).resolve().as_uri())
        return page

    yield call
    context.close()
    assert problems == []


@pytest.fixture
def open_report(open_page):
    """Open a report and check that every chart, hidden ones too, draws marks and that no markup got in."""

    def call(path):
        page = open_page(path)
        page.evaluate(DRAW_EVERY_CHART)
        page.wait_for_selector("figure.chart[data-state=drawing]", state="detached")
        marks = page.locator("figure.chart").evaluate_all(COUNT_MARKS)
        assert marks, "the page has no chart"
        assert [name for name, count in marks if count == 0] == []
        assert page.locator("b").count() == 0
        return page

    return call
