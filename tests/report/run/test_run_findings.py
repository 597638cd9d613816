import pytest

from gpuqa.analysis.design import full_grid
from gpuqa.experiment.results import analyse_stored
from gpuqa.experiment.run_info import CodecInfo, UseCaseInfo
from gpuqa.report.run import build_run_page

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def findings(run):
    return [finding.text for finding in build_run_page([analyse_stored(run)]).findings]


def test_who_wins_by_how_much_and_how_the_levels_change_that(simulate):
    def shift_brightness(points):
        points["bi_psnr_y"] = points["psnr_y"] + 0.9 * (points["codec"] == "old")
        points["mean_diff_y"] = -2.0

    codecs = [
        simulate.codec("ref"),
        simulate.codec("blind", 0.9, slope=0.2, seconds=4),
        simulate.codec("old", 2, slope=0.05, seconds=0.5),
    ]
    run = simulate(
        codecs,
        sequences={"a": {"use_case": "movies"}},
        analyzers={"noise_frames": [1, 4]},
        use_cases={"movies": UseCaseInfo(least_speed={"": 10}, speed_kbps=500)},
        edit=shift_brightness,
    )

    assert findings(run) == [
        "blind needs the lowest bitrate for the same psnr_y. Against ref, the area ratio is 90.0% for blind "
        "and 200.0% for old.",
        "The best final score over all analyzers goes to blind, with 0.475. "
        "Lower is better, and the reference scores 0.5.",
        "Under noise_frames (rate control, scene changes), the direct ratio (geometric) to ref's bitrate "
        "goes from 90% on the original to 116% at level 4 for blind and from 200% on the original to 171% at "
        "level 4 for old.",
        "A noise frame or the frame after it is usually coded as an I-frame by ref and old, but not by "
        "blind.",
        "old is the fastest; blind takes 8.0 times as long and saves 55.0% of the bitrate, by area ratio.",
        "Every codec that was timed meets the minimum speed of its use case.",
        "old misses a target bitrate by the most: 200 kbit/s for a target of 100 on a.",
        "old shifts brightness (brighter): on a it gains 0.90 dB from brightness-independent PSNR, "
        "and the others 0.00 dB.",
        "There is one sequence, a: the results may not hold for other content.",
    ]


def test_a_codec_with_gaps_cannot_win_and_upsets_are_named(simulate):
    facts = [("ref", 1, 1), ("new", 1.1, 0.8), ("flaky", 0.5, 0.5)]
    codecs = [
        simulate.codec(name, cost, preset=preset)
        for name, *costs in facts
        for preset, cost in zip(("fast", "slow"), costs, strict=True)
    ]
    unvaried = [CodecInfo("ref", preset, has_presets=False) for preset in ("fast", "slow")]

    texts = findings(
        simulate(
            codecs,
            sequences="ab",
            edit=lambda points: simulate.fail(points, "codec == 'flaky' and sequence == 'b'"),
            use_cases={"": UseCaseInfo(least_speed={"fast": 50})},
            codec_info=unvaried,
        )
    )

    assert texts[0].startswith("new needs the lowest bitrate for the same psnr_y")
    assert "arithmetic mean of the BD-rate is -5.0% for new (95% interval" in texts[0]
    assert texts[0].endswith("Not ranked, because of missing results: flaky.")
    assert texts[1] == "The winner varies: ref wins in fast."
    assert any(
        text.startswith("Below the minimum encoding speed: ref (33.3 of 50 frames/s), new (fast)")
        for text in texts
    )


def test_runs_that_share_nothing_keep_their_own_findings(simulate):
    codecs = [simulate.codec("ref"), simulate.codec("new", 0.8)]

    page = build_run_page([analyse_stored(simulate(codecs, sequences=name, directory=name)) for name in "ab"])

    assert "cannot be compared" in page.findings[0].text
    assert [section.title for section in page.sections] == ["Run: a", "Run: b"]
    assert page.sections[1].blocks[1].text.startswith("new needs the lowest bitrate")


def test_equal_codecs_have_no_winner(simulate):
    texts = findings(simulate([simulate.codec("a"), simulate.codec("b")], analyzers={"decimation": [2]}))

    assert "the codecs need the same bitrate" in texts[0]
    assert "from 100% on the original to 100% at level 2 for b" in texts[1]


def test_a_flat_slope_does_not_make_a_poor_codec_the_strong_one(simulate):
    codecs = [simulate.codec("good", slope=0.5), simulate.codec("poor", 1.3, slope=0)]

    texts = findings(simulate(codecs, analyzers={"decimation": [1, 2]}, gamma=0.1))

    assert texts[0].startswith("good needs the lowest bitrate")
    assert "another codec needs fewer bits on the originals" in texts[1]
    assert "from 130% on the original to 65% at level 2 for poor" in texts[2]
    assert "suffers" not in " ".join(texts)


def test_a_codec_alone_is_compared_with_itself(simulate):
    texts = findings(simulate([simulate.codec("a")], analyzers={"decimation": [2]}))

    assert "a needs 20% more bitrate at level 2" in texts[0]


def test_a_grid_opens_with_the_option_that_matters(simulate):
    options = {"me": ["dia", "hex", "umh"], "bframes": ["0", "2"]}

    texts = findings(simulate.grid(options, full_grid([3, 2]), lambda me, b: {"cost": 1.2 - 0.4 * b}))

    assert texts[:3] == [
        "Under overall, bframes matters most: it explains 100% of the variance and moves Q by 0.2 "
        "(best level: 2).",
        "Options that never explain as much as 1% of the variance: me.",
        "The best combination tested is me dia, bframes 2. Its final score is 0.400, against 0.5 for base "
        "and 0.600 for the worst.",
    ]


@pytest.mark.parametrize(
    ("names", "failing", "opening"),
    [
        ("a", "level < 0", "There is no codec ranking"),
        ("a", "level == 0", "No encode has a result"),
        ("ab", "codec == 'a'", "No codec can be compared with a"),
    ],
)
def test_runs_with_nothing_to_compare_say_so(simulate, names, failing, opening):
    run = simulate(
        [simulate.codec(name) for name in names], edit=lambda points: simulate.fail(points, failing)
    )

    assert findings(run)[0].startswith(opening)
