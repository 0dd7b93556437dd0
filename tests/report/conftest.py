import shutil

import pytest
import yaml
from playwright.sync_api import sync_playwright

from gridparley.inputs.scenario import load_site
from gridparley.results.report.run import write_report
from support import missing


@pytest.fixture(scope="module")
def tab():
    """Shared, so that Plotly is compiled once. Its zone is not that of any site."""
    chromium = shutil.which("chromium")
    if chromium is None:
        missing("chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page(offline=True, timezone_id="Asia/Tokyo")


@pytest.fixture
def visit(tab, tmp_path_factory):
    """Opens a page. The test fails on any error, request, empty chart or sideways scroll."""
    # The browser reuses a compiled script only at the same address.
    address, trouble = tmp_path_factory.getbasetemp() / "visited.html", []
    listeners = {
        "console": lambda line: line.type in ("error", "warning") and trouble.append(line.text),
        "pageerror": lambda error: trouble.append(error),
        "request": lambda request: request.url == address.as_uri() or trouble.append(request.url),
    }

    def visit(path, width=1280, color_scheme="light"):
        shutil.copyfile(path, address)
        tab.set_viewport_size({"width": width, "height": 900})
        tab.emulate_media(color_scheme=color_scheme)
        tab.goto(address.as_uri())
        tab.wait_for_selector("body[data-drawn]")
        assert not tab.eval_on_selector_all(
            ".chart",
            """charts => charts.filter(chart => ![...chart.querySelectorAll('.scatterlayer path')]
                .some(path => path.getTotalLength() > 0)).map(chart => chart.id)""",
        )
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert not {"nan", "inf", "undefined"} & set(tab.inner_text("main").lower().split())
        return tab

    for event, listener in listeners.items():
        tab.on(event, listener)
    yield visit
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert trouble == []


@pytest.fixture
def show(visit, tmp_path):
    def show(comparison, **options):
        write_report(comparison, tmp_path / "report.html")
        return visit(tmp_path / "report.html", **options)

    return show


@pytest.fixture
def site_of(tmp_path):
    def site_of(**keys):
        scenario = {
            "start": "2024-01-16T17:00",
            "timezone": "Europe/Amsterdam",
            "duration": "4h",
            "interval": "15min",
            **keys,
        }
        (tmp_path / "scenario.yaml").write_text(yaml.safe_dump(scenario))
        return load_site(tmp_path / "scenario.yaml")

    return site_of


@pytest.fixture
def cells():
    """The text of a table's body, as a list of rows."""
    return lambda page, table: page.eval_on_selector_all(
        f"{table} tbody tr", "rows => rows.map(r => [...r.cells].map(c => c.innerText.trim()))"
    )


@pytest.fixture
def drawn():
    """The y values that Plotly holds for a chart, by the legend's name."""
    return lambda page, chart: page.eval_on_selector(
        f"#chart-{chart}",
        """chart => {
            const {traces} = JSON.parse(chart.querySelector('script').textContent);
            const keys = chart.querySelectorAll('.key'), {data} = chart.querySelector('.plot');
            return Object.fromEntries(data.map((t, i) => [keys[traces[i].key].textContent, t.y]));
        }""",
    )


@pytest.fixture
def point_at():
    """Moves the pointer to a share of a chart's width and height, and gives the readout."""

    def point_at(page, chart, across, down=0.5):
        area = page.locator(f"#chart-{chart} .nsewdrag")
        area.scroll_into_view_if_needed()
        # A scroll hides the readout, and its event comes with the next frame.
        page.evaluate("new Promise(requestAnimationFrame)")
        box = area.bounding_box()
        page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
        return " ".join(page.wait_for_selector("#readout").inner_text().split())

    return point_at
