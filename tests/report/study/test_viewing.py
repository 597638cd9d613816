"""A script plays the viewer here. Its answers are test data, and say nothing of what people see."""

import csv
import io
import json

import numpy as np
import pytest
from PIL import Image

# Notes each clip that plays to its end, and whether the question was open at that moment.
WATCH = """() => { window.played = []; document.addEventListener("ended", event => played.push(
    [event.target.src.match(/(\\w+)\\.webm$/)[1], !document.getElementById("question").hidden]), true); }"""
# Stops the clock that starts and steers the clips, so that a test can look at a still page.
FREEZE = "() => { window.setInterval = () => 0; }"
# Hides the tab, which holds the clips however busy this machine is, until the test looks back.
LOOK_AWAY = """() => { Object.defineProperty(document, "hidden", {value: true, configurable: true}); }"""
LOOK_BACK = "delete document.hidden"


def start(page, viewer="scripted"):
    page.evaluate(WATCH)
    page.keyboard.type(viewer)
    page.keyboard.press("Enter")


def answer(page, study, choose):
    """Wait for the question, press the key that `choose` picks for the clips just played, and confirm."""
    page.wait_for_selector("#question")
    played = page.evaluate("played.splice(0)")
    assert not any(was_open for _, was_open in played)
    page.keyboard.press(choose([study.names[blind] for blind, _ in played]))
    page.keyboard.press("Enter")


def resume(page, script=WATCH):
    page.reload()
    page.wait_for_selector("#resume")
    page.evaluate(script)
    page.keyboard.press("Enter")


def visit(context, study):
    """For a page that needs a context of its own. It gets as long as `open_page` gives a busy machine."""
    context.set_default_timeout(120_000)
    page = context.new_page()
    page.goto(study.page.as_uri())
    return page


def first_frame(page, scale=1):
    """What the screen shows on the grey, below the status line."""
    page.evaluate(FREEZE)
    start(page)
    page.wait_for_selector("#stage.showing")
    for _ in range(100):  # The browser may draw a loaded frame some time after it shows the stage.
        screen = np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), int)[60 * scale :]
        rows, columns = np.nonzero((screen != 128).any(axis=2))
        if len(rows):
            return screen[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    pytest.fail("the clip never appeared")


@pytest.fixture
def scores(cli):
    """Keep a download in the study's ratings folder, and return its rows and what `gpuqa mos` makes of it."""

    def call(study, download):
        download.save_as(saved := study.folder / "ratings" / download.suggested_filename)
        outcome = cli("mos", saved.parent, "--json", "-")
        assert outcome.status == 0, outcome.err
        return list(csv.DictReader(io.StringIO(saved.read_text("utf-8-sig")))), json.loads(outcome.out)

    return call


def test_dsis_from_the_first_clip_to_the_scores(make_study, open_page, scores, moving_clip, encodes):
    study, viewer = make_study(moving_clip, *encodes, "--frames", 8), '=1+1,"<b>é'
    grades = {("moving.y4m", "good.mp4"): "5", ("moving.y4m", "poor.mp4"): "2"}
    page = open_page(study.page)
    page.evaluate(LOOK_AWAY)
    start(page, viewer)
    page.keyboard.press("1")
    page.keyboard.press("Enter")  # Too early: neither counts.
    page.evaluate(LOOK_BACK)
    page.wait_for_selector("#question")
    page.keyboard.press("Enter")  # Nothing is chosen yet.
    answer(page, study, lambda names: grades[tuple(names)])
    resume(page)
    with page.expect_download() as download:
        answer(page, study, lambda names: grades[tuple(names)])

    rows, document = scores(study, download.value)
    assert {one["name"]: one["score"] for one in document["stimuli"]} == {"good.mp4": 5, "poor.mp4": 2}
    assert ([row["viewer"] for row in rows], document["viewers"]) == ([f"'{viewer}"] * 2, [viewer])
    page.reload()
    page.click("#finished .next-viewer")
    page.click("#earlier summary")
    assert f"{viewer}: 2 of 2 rounds done" in page.inner_text("#earlier")
    with page.expect_download() as again:
        page.click("#earlier button")
    assert scores(study, again.value)[0] == rows


@pytest.mark.slow
def test_pairs_from_the_first_clip_to_the_scores(make_study, open_page, scores, moving_clip, encodes):
    study = make_study(moving_clip, *encodes, "--frames", 6, "--protocol", "pairs")
    order = ["moving.y4m", "good.mp4", "poor.mp4"]
    page = open_page(study.page)
    start(page)

    def better_side(played):
        left, right = (study.names[blind] for blind in page.evaluate("session.trials[session.done]"))
        assert sorted(played) == sorted([left, right])
        return "ArrowLeft" if order.index(left) < order.index(right) else "ArrowRight"

    with page.expect_download() as download:
        for _ in range(6):
            answer(page, study, better_side)
    rows, document = scores(study, download.value)
    assert len({(row["left"], row["right"]) for row in rows}) == 6
    assert {one["name"]: one["wins"] for one in document["stimuli"]} == dict(
        zip(order, (4, 2, 0), strict=True)
    )


@pytest.mark.slow
def test_sscqe_from_the_first_clip_to_the_scores(make_study, open_page, scores, encode, moving_clip):
    clip = encode(moving_clip, "long.mp4", "-c:v libx264", before="-stream_loop 1")
    study = make_study(clip, clip, "--protocol", "sscqe")
    page = open_page(study.page)
    page.evaluate(LOOK_AWAY)
    start(page)
    page.wait_for_selector("#stage.showing")
    page.evaluate("stage.firstChild.currentTime = 1.2")
    page.wait_for_function("session.rows.length == 2")
    resume(page, LOOK_AWAY)
    page.wait_for_selector("#stage.showing")
    assert page.evaluate("[stage.firstChild.currentTime, stage.firstChild.paused]") == [1, True]
    for _ in range(4):
        page.keyboard.press("ArrowLeft")
    page.evaluate(LOOK_BACK)
    page.wait_for_selector("#question")
    with page.expect_download() as download:
        page.keyboard.press("Enter")

    (stimulus,) = scores(study, download.value)[1]["stimuli"]
    assert stimulus["series"]["time_s"] == [0.5, 1, 1.5, 2, 2.5, 3]
    assert stimulus["series"]["score"] == [50] * 2 + [30] * 4


def test_a_second_enter_does_not_start_a_second_session(make_study, open_page, moving_clip):
    page = open_page(make_study(moving_clip, moving_clip, "--frames", 1).page)
    page.evaluate(FREEZE)
    page.keyboard.type("hasty")
    page.evaluate("() => { byId('welcome').requestSubmit(); byId('welcome').requestSubmit(); }")
    assert page.evaluate("[storedSessions().length, stage.children.length]") == [1, 1]


def test_a_clip_that_leads_waits_for_the_other(make_study, open_page, moving_clip, encodes):
    page = open_page(make_study(moving_clip, encodes[0], "--protocol", "pairs").page)
    page.evaluate(FREEZE)
    start(page)
    page.wait_for_selector("#stage.showing")
    rates = """lead => { const videos = [...stage.children]; videos[1].currentTime = lead; keepInStep(videos);
        return videos.map(video => video.playbackRate); }"""
    assert [page.evaluate(rates, lead) for lead in (0.5, 0.02, 0)] == [[1, 0], [1, 0.9], [1, 1]]


def test_each_viewer_gets_an_order_of_their_own(make_study, open_page, moving_clip, encodes):
    page = open_page(make_study(moving_clip, *encodes, moving_clip, "--frames", 1).page)
    orders = page.evaluate(
        "Array.from({length: 3000}, () => newSession('v', protocol.trials()).trials.join())"
    )
    counts = np.unique(orders, return_counts=True)[1]
    assert len(counts) == 6
    assert counts.min() > 350


@pytest.mark.parametrize(("scale", "levels", "matrix"), [(1, "tv", "bt709"), (2, "pc", "smpte170m")])
def test_the_screen_shows_the_clip_pixel_for_pixel_on_grey(
    make_study, browser, encode, ffmpeg, scale, levels, matrix
):
    stripes = "color=s=98x66:d=0.08,format=yuv444p,geq=lum=80+80*mod(X+Y\\,2):cb=124:cr=175,format=yuv420p"
    tags = f"setparams=range={levels}:colorspace={matrix}"
    clip = encode(f"{stripes},{tags}", "stripes.mkv", "-c:v ffv1", before="-f lavfi")
    expected = np.frombuffer(
        ffmpeg("-i", clip, "-frames:v", 1, "-pix_fmt", "rgb24", "-f", "rawvideo", "-"), np.uint8
    )
    study = make_study(clip, clip)
    with browser.new_context(viewport={"width": 701, "height": 501}, device_scale_factor=scale) as context:
        shown = first_frame(visit(context, study), scale)
    assert shown.shape == (66, 98, 3)
    assert np.abs(shown - expected.reshape(66, 98, 3)).max() <= 3


@pytest.mark.parametrize(
    ("aspect", "arguments", "shape"),
    [("4/3", [], (64, 128)), ("8/9", [], (72, 96)), ("4/3", ["--scale", "96x64"], (64, 96))],
)
def test_non_square_pixels_are_shown_as_by_a_player(make_study, open_page, encode, aspect, arguments, shape):
    clip = encode(f"color=red:s=96x64:d=0.08,setsar={aspect}", "wide.y4m", before="-f lavfi")
    assert first_frame(open_page(make_study(clip, clip, *arguments).page)).shape[:2] == shape


def test_a_missing_clip_is_explained(make_study, browser, moving_clip):
    study = make_study(moving_clip, moving_clip, "--frames", 1)
    study.clips["moving.y4m"].unlink()
    with browser.new_context() as context:
        start(page := visit(context, study))
        assert "Check that the clips folder is complete" in page.wait_for_selector("#warning").inner_text()


def test_a_clip_that_fails_during_the_grey_pause_is_explained(make_study, browser, moving_clip):
    with browser.new_context() as context:
        page = visit(context, make_study(moving_clip, moving_clip, "--frames", 1))
        page.evaluate("() => { sleep = () => new Promise(resolve => window.endPause = resolve); }")
        page.evaluate("document.addEventListener('canplaythrough', () => window.loaded = true, true)")
        start(page)
        page.wait_for_function("window.loaded")
        page.evaluate("Object.assign(stage.firstChild, {onerror: endPause, src: 'gone.webm'})")
        assert "A clip cannot be played" in page.wait_for_selector("#warning").inner_text()
