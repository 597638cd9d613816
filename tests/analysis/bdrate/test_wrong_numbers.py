"""Tables from which a wrong BD-rate is easy to get: typing errors, units, lambdas and black frames."""

import json
import os
import threading

import numpy as np
import pytest

from gpuqa.analysis.bdrate import compare_codecs, read_points
from gpuqa.analysis.bdrate.units import bitrate_unit
from gpuqa.analysis.tables import TableOptions
from gpuqa.core.errors import GpuqaError

OLD = [(200, 31), (500, 35), (1200, 38.5), (3000, 42)]
NEW = [(150, 31.2), (380, 35.1), (950, 38.8), (2400, 42.1)]


@pytest.fixture
def write(tmp_path):
    def call(header, rows, name="points.csv"):
        (tmp_path / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return tmp_path / name

    return call


@pytest.fixture
def table(write):
    def call(new, old=OLD, metric="psnr_y"):
        rows = [*(("old", *point) for point in old), *(("new", *point) for point in new)]
        return write(f"codec,bitrate_kbps,{metric}", rows)

    return call


def result_of(files, reference="old", **options):
    return compare_codecs(read_points(files), reference, **options).results[0]


@pytest.mark.parametrize("reference", ["old", "new"])
@pytest.mark.parametrize(
    ("row", "typo"),
    [
        *((1, (38, 35.1)), (1, (3800, 35.1)), (1, (380, 53.1)), (1, (380, 3.51)), (0, (1500, 31.2))),
        *((3, (240, 42.1)), (3, (2400, 24.1)), (2, (950, 388)), (0, (150, 41.2))),
    ],
)
def test_a_mistyped_row_is_named_and_gives_no_number(table, row, typo, reference):
    path = table([typo if at == row else point for at, point in enumerate(NEW)])

    result = result_of(path, reference)

    assert np.isnan(result.bd_rate_percent)
    assert result.reason.startswith(f"line {6 + row} of {path}") and "--drop-dominated" in result.reason


def test_drop_dominated_gives_the_number_without_the_row(cli, table):
    right = result_of(table([NEW[0], *NEW[2:]])).bd_rate_percent
    outcome = cli("bdrate", table([NEW[0], (3800, 35.1), *NEW[2:]]), "--reference", "old", "--drop-dominated")
    assert f"{right:+.2f}%" in outcome.out and "(3800 kbit/s, 35.1) is dropped" in outcome.err


@pytest.mark.parametrize(
    ("metric", "old", "new"),
    [
        ("psnr_y", OLD, [*NEW, (9000, 42.05)]),  # Saturated.
        ("psnr_y", OLD, [(152, 29), *NEW]),  # The encoder cannot go lower.
        ("psnr_y", OLD, [*NEW, (400, 35)]),
        ("vmaf", [(1, 99), (2, 99.2), (4, 99.3)], [(1, 99.1), (2, 99.3), (4, 99.0)]),
        ("MOS", [(1, 1.5), (2, 3), (4, 4.4)], [(1, 1.8), (2, 3.2), (4, 4.6), (8, 4.1)]),
    ],
)
def test_a_dominated_point_near_its_curve_is_dropped_and_named(table, metric, old, new):
    ratios = compare_codecs(read_points(table(new, old, metric)), "old")

    assert np.isfinite(ratios.results[0].bd_rate_percent)
    assert "is dropped" in ratios.warnings[0]


def test_a_typo_is_found_where_lower_is_better(table):
    old = [(rate, 10 / quality) for rate, quality in OLD]
    assert "line 7" in result_of(table([old[0], (50, old[1][1]), *old[2:]], old, "lpips")).reason


def test_a_ladder_that_was_scored_at_each_rungs_own_size_is_refused(cli, write):
    rungs = [(360, 200, 36), (360, 500, 41), (720, 900, 37), (720, 1800, 42), (1080, 3000, 39)]
    rows = [
        (codec, height, rate * cost, psnr)
        for codec, cost in (("old", 1), ("new", 0.8))
        for height, rate, psnr in rungs
    ]
    command = "bdrate", write("codec,height,bitrate_kbps,psnr", rows), "--reference", "old"
    outcome = cli(*command)
    assert (outcome.status, "360 beats 1080" in outcome.err) == (2, True)
    assert "give --ignore height" in outcome.err
    assert "-20.0" in cli(*command, "--ignore", "height").out


def test_a_ladder_still_drops_its_beaten_rungs(write):
    rungs = [(360, 200, 31), (360, 1500, 33), (720, 600, 36), (720, 1200, 38), (1080, 3000, 42)]
    rows = [
        (codec, height, rate * cost, psnr)
        for codec, cost in (("old", 1), ("new", 0.8))
        for height, rate, psnr in rungs
    ]
    assert result_of(write("codec,height,bitrate_kbps,psnr", rows)).bd_rate_percent == pytest.approx(-20)


@pytest.mark.parametrize(
    ("unit", "kilobits"),
    [
        *(
            (unit, 1)
            for unit in ("kb/s", "kbps", "Kbps", "KBPS", "kbit/s", "kBit/s", "kbits", "kilobits per second")
        ),
        *((unit, 8) for unit in ("kB/s", "KB/s", "kBps", "kbyte/s", "KBytes/sec", "kilobytes per second")),
        *(("MB/s", 8000), ("Mb/s", 1000), ("B/s", 0.008), ("bps", 0.001), ("KiB/s", 8.192), ("Gbit/s", 1e6)),
    ],
)
def test_bits_and_bytes_are_told_apart(unit, kilobits):
    for header in (f"Bitrate ({unit})", f"bitrate_{unit}"):
        assert bitrate_unit(header) == (pytest.approx(kilobits), "kbit/s")


def test_a_unit_in_a_row_of_its_own_counts(write):
    new = [(rate * 0.8 / 8, quality) for rate, quality in OLD]
    files = [
        write("bitrate,psnr", [("kb/s", "dB"), *OLD], "old.csv"),
        write("bitrate,psnr", [("[kB/s]", "[dB]"), *new], "new.csv"),
    ]
    assert result_of(files).bd_rate_percent == pytest.approx(-20)


def test_tables_in_different_units_are_converted_or_refused(write):
    def files(old_unit, new_unit):
        new = [(rate * 0.8 / 8000, quality) for rate, quality in OLD]
        return [
            write(f"Bitrate ({old_unit}),psnr", OLD, "old.csv"),
            write(f"Bitrate ({new_unit}),psnr", new, "new.csv"),
        ]

    assert result_of(files("kb/s", "MB/s")).bd_rate_percent == pytest.approx(-20)
    for units in (("kb/s", "MB/S"), ("kb", "kB")):
        with pytest.raises(GpuqaError, match="may not be in the unit"):
            read_points(files(*units))


@pytest.mark.parametrize(
    ("sequence", "setting"),
    [("seq_name", "lmbda"), ("img", "lambda"), ("image_name", "rd_lambda"), ("seq", "λ")],
)
def test_lambda_is_neither_a_sequence_nor_a_metric(write, sequence, setting):
    files = [
        write(
            f"{sequence},{setting},rate_bpp,psnr_db",
            [
                (f"p{at}", 0.1 / 3**step, cost * 2**step * (at + 1), 30 + 3 * step + at)
                for at in range(5)
                for step in range(4)
            ],
            f"{codec}.csv",
        )
        for codec, cost in (("old", 1), ("new", 0.9))
    ]

    (result,) = compare_codecs(read_points(files), "old").results
    assert (result.metric, len(result.sequences), result.bd_rate_percent) == (
        "psnr_db",
        5,
        pytest.approx(-10),
    )
    with pytest.raises(GpuqaError, match="is a setting"):
        read_points(files, options=TableOptions(columns={"sequence": [setting]}))


def comparison(codec, cost, black, *, is_old=False, source="intro.y4m", notes=()):
    """Half the frames are black, and score `black`. A codec's other frames get 30 dB for `cost` kbit/s."""
    results = []
    for step in range(4):
        frames = np.array([black] * 5 + [30 + 3 * step] * 5, float)
        summary = {"mean": frames.mean(), "global": -10 * np.log10(np.mean(10 ** (-frames / 10)))}
        if black == 100 and not is_old:
            summary["capped_frames"] = 5
        results.append(
            {
                "distorted": {"path": f"{codec}_{step}.mp4", "codec": codec, "bitrate_kbps": cost * 2**step},
                "notes": list(notes[step : step + 1]),
                "summary": {"psnr_y": summary},
                "per_frame": {"psnr_y": frames.tolist()} if is_old else {},
            }
        )
    return {"format_version": 1, "reference": {"path": source}, "results": results}


@pytest.fixture
def documents(tmp_path):
    def call(*contents):
        for at, content in enumerate(contents):
            (tmp_path / f"{at}.json").write_text(json.dumps(content))
        return [tmp_path / f"{at}.json" for at in range(len(contents))]

    return call


@pytest.mark.parametrize("is_old", [False, True])
def test_all_the_curves_of_a_sequence_with_capped_frames_use_global(cli, documents, is_old):
    files = documents(
        comparison("old", 100, 100, is_old=is_old),
        comparison("new", 80, 75, is_old=is_old),
        *(comparison(*own, 45, is_old=is_old, source="plain.y4m") for own in (("old", 100), ("new", 80))),
    )

    outcome = cli("bdrate", *files, "--reference", "old", "--json", "-")

    (result,) = json.loads(outcome.out)["results"]
    assert [one["statistic"] for one in result["sequences"]] == ["global", "mean"]
    assert [one["bd_rate_percent"] for one in result["sequences"]] == pytest.approx([-20, -20], abs=0.01)
    assert "psnr_y on intro.y4m, so all the curves there use global" in outcome.err


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_json_from_a_pipe_is_treated_alike(documents, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    text = json.dumps(comparison("old", 100, 100))
    threading.Thread(target=pipe.write_text, args=[text], daemon=True).start()

    result = result_of([pipe, *documents(comparison("new", 80, 75))])

    assert result.bd_rate_percent == pytest.approx(-20, abs=0.01)


def test_a_typed_mean_is_not_set_against_global(documents, write):
    rows = [("new", "intro.y4m", rate, quality) for rate, quality in NEW]
    files = [*documents(comparison("old", 100, 100)), write("codec,sequence,bitrate_kbps,psnr_y", rows)]

    assert "has no psnr_y_global" in result_of(files).reason


def test_a_pair_that_the_user_asked_to_score_as_it_is_counts(documents):
    note = "a.mp4: the two videos fall out of step at frame 3: ...; they are scored as they are"
    files = documents(comparison("old", 100, 45), comparison("new", 80, 45, notes=[note] * 4))

    assert result_of(files).bd_rate_percent == pytest.approx(-20)


@pytest.mark.parametrize("late", [1, 4])
def test_an_old_file_s_pairs_that_were_out_of_step_are_failed_points(documents, late):
    note = "a.mp4: the two videos fall out of step at frame 3: ..., so the scores are likely too low"
    slipped = comparison("new", 80, 45, is_old=True, notes=[note] * late)
    for result in slipped["results"][:late]:
        result["summary"]["psnr_y"]["mean"] -= 10

    ratios = compare_codecs(read_points(documents(comparison("old", 100, 45), slipped)), "old")

    assert ratios.results[0].bd_rate_percent == pytest.approx(-20 if late == 1 else np.nan, nan_ok=True)
    assert "record 1 of" in ratios.warnings[0] and "out of step" in ratios.warnings[0]
