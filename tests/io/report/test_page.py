"""The page in headless Chromium. Every test also insists on no error and no request."""

import pytest

from seedbeam.io.problems import Code
from support.archives import migrate, write_files
from support.browser import CHROMIUM, chromium
from support.indexes import curve, extent, report_of
from support.records import day

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")

YEAR = 31_557_600
HOSTILE = "</script></style><!--\"'><img src=x onerror=document&#46;title=1>{{7*7}}"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def visit(browser):
    pages, complaints = [], []

    def open_page(path, **options):
        pages.append(page := browser.new_page(**options))
        page.set_default_timeout(120_000)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda asked: asked.url == path.as_uri() or complaints.append(asked.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert complaints == []


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """10,000 channels. Each hundredth station has a gap, and each network its own response."""
    extents, epochs = [], []
    for station in range(2_500):
        spans = [(0, YEAR)] if station % 100 else [(0, 100), (YEAR / 2, YEAR)]
        for channel in ("BHZ", "BHN", "BHE", "LHZ"):
            name, response = f"N{station // 250}.S{station:04}..{channel}", str(station // 250)
            extents += [extent(name, *span, response=response) for span in spans]
            epochs.append({"source_id": extents[-1]["source_id"], "response_id": response})
    responses = [curve(str(network)) for network in range(10)]
    dest = tmp_path_factory.mktemp("large")
    return report_of(dest, extents=extents, channels=epochs, responses=responses)


def texts(page, selector):
    return page.locator(f"{selector}:visible").all_inner_texts()


def is_wider_than_its_window(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def test_the_verdict_and_the_problems_need_no_javascript(visit, tmp_path):
    files = {"sound": day(1), "cut": day(2)[:-100], "notes.txt": b"Nothing seismic."}
    migrate(write_files(tmp_path / "in", files), tmp_path / "out")
    page = visit(tmp_path / "out/report.html", java_script_enabled=False)
    assert page.inner_text("h1") == "1 of 3 files needs attention"
    fates = [" ".join(text.split()) for text in texts(page, ".fates div")]
    assert fates == [
        "Converted 3,584 bytes 89.3%",
        "Quarantined 412 bytes 10.3%",
        "Of no format that is read 16 bytes 0.4%",
        "Read 4,012 bytes",
    ]
    (cause,) = texts(page, ".cause")
    code = Code.TRUNCATED_RECORD
    assert all(text in cause for text in (code.meaning, code.advice, "cut at byte 1536"))
    assert "notes.txt" in page.inner_text("#problems")


def test_ten_thousand_channels_are_paged_and_filtered(visit, large):
    page = visit(large)
    assert large.stat().st_size < 2_000_000
    assert page.inner_text("#matches") == "10,000 channels at 2,500 stations"
    assert (len(texts(page, ".station")), len(texts(page, "figure"))) == (30, 6)
    page.click("#more-stations")
    page.click("#more-responses")
    assert (len(texts(page, ".station")), len(texts(page, "figure"))) == (60, 10)
    page.fill("#filter", "n9.*2499..b?z")
    assert texts(page, ".channel summary > :first-child") == ["N9.S2499..BHZ"]
    assert texts(page, "figure .name") == ["N9.S2499..BHZ"]
    page.fill("#filter", "([\\" + "*?" * 30)
    assert "No channel matches" in page.inner_text("#stations")
    page.click("text=100 gaps")
    assert page.inner_text("#matches") == "100 of 10,000 channels at 25 stations"


def test_the_timeline_is_worked_by_keyboard_and_fits_a_phone(visit, large):
    page = visit(large, viewport={"width": 340, "height": 700}, color_scheme="dark")
    page.focus("#order")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    page.wait_for_selector(".channel")
    assert texts(page, ".channel summary")[0].split() == ["N0.S0000..BHE", "50.0%", "1", "gap"]
    assert not is_wider_than_its_window(page)


def test_an_hour_among_decades_is_seen_and_opens_on_its_own_axis(visit, tmp_path):
    rows = [extent("XX.OLD..BHZ", 0, 1500), extent("XX.OLD..BHZ", 1800, 3600)]
    rows.append(extent("XX.NEW..BHZ", 41 * YEAR, 41 * YEAR + 60))
    page = visit(report_of(tmp_path, extents=rows))
    assert {"1980", "2000"} <= set(texts(page, "#stations > .ruler .axis span"))
    old = page.locator(".station", has_text="XX.OLD")
    assert old.locator("> summary .data").bounding_box()["width"] >= 2
    assert "00:30" in texts(old, ".axis span")
    strip, gap = (old.locator(f".channel {part}").bounding_box() for part in (".strip", ".gap"))
    assert (gap["x"] - strip["x"]) / strip["width"] == pytest.approx(1500 / 3600, abs=0.01)
    assert gap["width"] / strip["width"] == pytest.approx(300 / 3600, abs=0.01)


def test_text_from_files_stays_text(visit, tmp_path):
    row = extent(f"{HOSTILE}.{HOSTILE}..BHZ", 0, 10, response="r")
    problem = {"source": HOSTILE, "code": HOSTILE, "severity": "error", "count": 1}
    path = report_of(
        tmp_path,
        extents=[row],
        files=[{"source": f"/{HOSTILE}/{HOSTILE}", "status": "failed"}],
        problems=[problem | {"message": f"{HOSTILE}\u202e\0{'x' * 100_000}"}],
        channels=[row | {"sensor": HOSTILE, "input_units": HOSTILE, "sensitivity": 1.0}],
        responses=[curve("r", input_units=HOSTILE)],
    )
    page = visit(path, viewport={"width": 340, "height": 700})
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)
    for selector in (".cause h4", ".cause .name", ".channel summary", "figcaption", "tbody th"):
        assert HOSTILE in page.text_content(selector)
    assert f"{HOSTILE}\\u202e\\x00" in page.inner_text(".cause li p")
    assert path.stat().st_size < 100_000
    assert not is_wider_than_its_window(page)


def test_the_policy_refuses_a_script_that_is_not_the_pages_own(browser, tmp_path):
    path = report_of(tmp_path)
    path.write_text(path.read_text().replace("<main>", "<script>document.title=1</script><main>"))
    with browser.new_page() as page:
        page.goto(path.as_uri())
        assert page.title() == "Migration report: The archive is empty"


def test_an_archive_of_metadata_alone_says_what_it_lacks(visit, tmp_path):
    epochs = [{"source_id": name, "response_id": name} for name in "ab"]
    responses = [curve("a"), curve("b", frequency=[], amplitude=[], phase=[])]
    page = visit(report_of(tmp_path, channels=epochs, responses=responses))
    assert "no waveforms" in page.inner_text("#availability")
    plotted, empty = page.locator("figure").all_text_contents()
    assert all(label in plotted for label in ("Frequency (Hz)", "Counts per m/s", "Phase (°)"))
    assert "no curve" in empty
