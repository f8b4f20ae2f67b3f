"""The HTML report, as a browser shows it."""

import io
import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from clips import write_clip, write_mixed_tape, write_noisy_tape
from drawn import pan, weave
from media import read_raw_frames
from PIL import Image
from playwright.sync_api import sync_playwright

MARKUP = '<img src=x onerror=alert(1)> & "it\'s" {{7}} #1?.mkv'


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A page that must raise no error, open no dialog and ask for nothing but the pages that the test opens."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 1100}, offline=True), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


def capture_stage(page):
    """The middle of the stage, clear of its labels and of the wipe's line at either edge."""
    picture = Image.open(io.BytesIO(page.locator("#stage").screenshot())).convert("L")
    return np.asarray(picture, float)[60:-20, 20:-20]


def test_the_page_wipes_zooms_and_keeps_names_as_text(run, here, page):
    fields = np.concatenate([pan(1, 24), pan(2, 24)])
    write_clip(MARKUP, weave(fields), 5, flag="tff", filters="setsar=9/8")
    run(
        "deinterlace-deconv",
        MARKUP,
        "-o",
        "out.mkv",
        "--kernel",
        "gaussian:0.5",
        "--preset",
        "fast",
        "--report",
        "r.html",
    )
    page.goto((here / "r.html").as_uri())

    assert page.locator("h1").inner_text() == MARKUP
    assert page.locator("img[src=x]").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("td").all_text_contents() == ["00:00:00.480", "cut", ""]
    box = page.locator("#stage").bounding_box()
    assert box["width"] / box["height"] == pytest.approx(128 * 9 / 8 / 96, rel=0.01)

    page.locator("#wipe").fill("100")
    before = capture_stage(page)
    page.locator("#wipe").fill("0")
    after = capture_stage(page)
    assert 2 < np.std(before - after) < 30
    page.mouse.move(box["x"] + 5, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 100)
    page.mouse.up()
    halves = capture_stage(page)
    assert (halves[:, :300] == before[:, :300]).all()
    assert (halves[:, -300:] == after[:, -300:]).all()

    page.locator("#wipe").fill("100")
    page.get_by_role("button", name="16").click()
    steps = np.flatnonzero(np.diff(capture_stage(page), axis=0).any(axis=1))
    assert np.median(np.diff(steps)) == 16

    page.get_by_role("button", name="Fit").click()
    page.locator("#wipe").fill("0")
    page.locator(".moments button").last.click()
    assert np.std(capture_stage(page) - after) > 30
    page.get_by_role("button", name="What was removed").click()
    assert capture_stage(page).mean() == pytest.approx(130, abs=4)

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    frames = read_raw_frames("out.mkv")
    run(*shlex.split(page.locator("#command").inner_text())[1:])
    assert read_raw_frames("out.mkv") == frames


def test_a_folder_gets_an_index_with_trouble_first_and_a_rerun_keeps_its_links(run, here, page):
    write_noisy_tape(f"tapes/1987/{MARKUP}", 3)
    Path("tapes/z.mkv").touch()
    for status in ("done", "skipped"):
        run("denoise", "tapes", "-o", "out", "--preset", "fast", "--report", "out/index.html", status=1)
        page.goto((here / "out/index.html").as_uri())
        assert page.locator(".status").all_inner_texts() == ["failed", status]
        page.get_by_role("link", name=MARKUP).click()
        assert page.locator("h1").inner_text() == MARKUP


def test_the_worst_moments_mark_the_pixels_that_were_replaced(run, here, page):
    frames = weave(pan(1, 16))
    frames[4, 40, 20:100] = 250
    run(
        "restore",
        write_clip("tape.mkv", frames, 2, flag="tff"),
        "-o",
        "out.mkv",
        "--preset",
        "fast",
        "--report",
        "r.html",
    )
    page.goto((here / "r.html").as_uri())
    assert "Dropouts at 00:00:00.160" in page.locator("#worst").inner_text()
    shots = (Image.open(io.BytesIO(each.screenshot())) for each in page.locator("#worst img").all()[:2])
    marked, restored = (np.asarray(shot.convert("RGB"), int) for shot in shots)
    magenta = [(picture[..., 0] > picture[..., 1] + 50).mean() for picture in (marked, restored)]
    assert 0 == magenta[1] < magenta[0] < 0.05


def test_the_strip_shows_recordings_blanks_and_repairs_in_their_places(run, here, page):
    run(
        "restore",
        write_mixed_tape("tape.mkv", interlaced=True),
        "-o",
        "out.mkv",
        "--preset",
        "fast",
        "--report",
        "r.html",
    )
    page.goto((here / "r.html").as_uri())
    lane = page.locator(".spans").bounding_box()

    def locate(selector):
        box = page.locator(selector).first.bounding_box()
        return pytest.approx(((box["x"] - lane["x"]) / lane["width"], box["width"] / lane["width"]), abs=0.01)

    assert locate(".spans .snow") == (0.2, 0.6)
    assert 0 < page.locator("[data-repair=dropouts] i").first.bounding_box()["width"] < 0.21 * lane["width"]
    assert page.locator(".recordings td:first-child").all_inner_texts() == ["Recording 1", "Snow", "Recording 2"]
    assert "Repaired: dropouts" in page.locator("#span-1").inner_text()
    assert not any(0.8 <= float(time[-6:]) < 3.2 for time in page.locator(".moments button").all_inner_texts())
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
