"""Tables of encodes in the layouts that others publish. Every point here is made up."""

import itertools
import json
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa.analysis.bdrate import compare_codecs, read_points
from gpuqa.analysis.tables import TableOptions
from gpuqa.core.errors import GpuqaError

TOGETHER = (0 - 50) / 2


def encodes(header, line):
    """On the clip `easy`, the codec `new` needs as many bits as `old`; on `hard`, half of them."""
    rows = [header]
    for (number, clip), codec, step in itertools.product(
        enumerate(["easy", "hard"]), ["old", "new"], range(4)
    ):
        rate = 100 * 2**step * (10 if codec == "old" else 5) ** number
        psnr = 36 - 8 * number + 3 * step
        rows.append(line.format(clip=clip, number=number, codec=codec, qp=40 - step, rate=rate, psnr=psnr))
    return "\n".join(rows)


@pytest.fixture
def bdrate(cli, tmp_path, monkeypatch):
    """The BD-rate of each metric, or the line of refusal."""
    monkeypatch.chdir(tmp_path)

    def call(files, arguments="", reference="old"):
        files = {"points.csv": files} if isinstance(files, str) else files
        for name, content in files.items():
            (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        outcome = cli("bdrate", *files, "--reference", reference, "--json", "-", *shlex.split(arguments))
        if outcome.status:
            assert (outcome.status, outcome.err.count("\n")) == (2, 1)
            return outcome.err
        return {one["metric"]: one["bd_rate_percent"] for one in json.loads(outcome.out)["results"]}

    return call


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("src,codec,bitrate,psnr", "{clip},{codec},{rate},{psnr}"),
        ("video,src,video_codec,video_bitrate,psnr", "{clip}_{qp},{clip},{codec},{rate},{psnr}"),
        ("source,codec,quality,bitrate,bpp,bit_depth,psnr", "{clip},{codec},{qp},{rate},0.{qp},8,{psnr}"),
        (
            "TestCfg,CodecName,Class,Name,BitDepth,CodedRes,QP,Bitrate(kbps),PSNR,EncT[s],EncMD5",
            "RA,{codec},A{number},{clip}.y4m,10,1920x1080,{qp},{rate},{psnr},{qp}.5,f{rate}",
        ),
    ],
    ids=["src", "AVT", "quality is a setting", "AOM"],
)
def test_the_columns_are_found(bdrate, header, line):
    assert bdrate(encodes(header, line)) == pytest.approx({"psnr": TOGETHER})


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Inhalt", "{clip}"),
        ("my set", "{number}"),
        ("height", "{number}80"),
        ("bitstream", "{clip}_qp{qp}.bin"),
    ],
)
def test_a_column_that_tells_curves_apart_is_refused_with_options_that_work(bdrate, name, cell):
    table = encodes(f"{name},codec,bitrate,psnr", cell + ",{codec},{rate},{psnr}")
    apart = re.search(r"apart with (.*?) or --column", refusal := bdrate(table))[1]
    assert bdrate(table, apart) == pytest.approx({"psnr": TOGETHER})
    assert bdrate(table, refusal[refusal.index("--ignore") :]) == pytest.approx({"psnr": 0})


@pytest.mark.parametrize(
    ("name", "cell", "sign"),
    [("qp", "{qp}", "repeats its values of 'qp'"), ("note", "", "form a second curve below the rest")],
)
def test_several_curves_are_noticed_with_no_column_to_name_them(bdrate, name, cell, sign):
    assert sign in bdrate(encodes(f"{name},codec,bitrate,psnr", cell + ",{codec},{rate},{psnr}"))


def test_a_ladder_is_one_curve_through_its_best_points(bdrate):
    rungs = [
        (360, 100, 1),
        (360, 400, 1.5),
        (720, 400, 2),
        (720, 1600, 3),
        (1080, 1600, 2.5),
        (1080, 6400, 4),
    ]
    rows = [
        f"{codec},{height},{height * 16 // 9},{rate * factor},{mos},0.2"
        for codec, factor in (("old", 1), ("new", 0.6))
        for height, rate, mos in rungs
    ]
    assert bdrate("\n".join(["codec,height,width,bitrate,mos,ci", *rows])) == pytest.approx({"mos": -40})


def test_columns_are_named_by_hand(bdrate):
    table = encodes("Film,Verfahren,Menge,psnr", "{clip},{codec},{rate},{psnr}")
    assert "--column bitrate=NAME" in bdrate(table)
    named = "--column sequence=film --column codec=verfahren --column bitrate=menge"
    assert bdrate(table, named) == pytest.approx({"psnr": TOGETHER})
    assert "unknown role 'clip'" in bdrate(table, "--column clip=Film")
    assert "unknown column 'Flim'" in bdrate(table, "--ignore Flim")


def test_scores_are_joined_to_the_table_that_has_the_bitrates(bdrate):
    facts = encodes("src,video_name,video_codec,video_bitrate", "{clip},{clip}_{codec}_{qp},{codec},{rate}")
    header, *scores = encodes("video_name;MOS", "{clip}_{codec}_{qp};{psnr},125").split("\n")
    files = {"scores.csv": "\n".join([header, *reversed(scores)]), "facts.csv": facts}
    assert bdrate(files) == pytest.approx({"MOS": TOGETHER})
    assert "none of its rows is in" in bdrate(files | {"scores.csv": "video_name,MOS\nother,3"})


def test_a_file_for_each_codec(bdrate):
    def results(name, factor, rate="bpp"):
        return {"name": name, "results": {rate: [0.125 * factor, 0.5 * factor], "psnr-rgb": [30.125, 36]}}

    files = {"a.json": results("old", 1), "b.json": results("new", 0.75)}
    assert bdrate(files) == pytest.approx({"psnr-rgb": -25})
    assert "may not be in the unit" in bdrate(files | {"b.json": results("new", 1, "bitrate")})
    files["b.json"] = results("old", 0.75)
    assert "--column codec=table" in bdrate(files)
    assert bdrate(files, "--column codec=table", "a") == pytest.approx({"psnr-rgb": -25})


def comparison(codec, name, factor, frames=24):
    results = [
        {
            "distorted": {
                "path": f"{name}_{40 - step}.mp4",
                "codec": codec,
                "bitrate_kbps": factor * 2**step,
            },
            "frames": frames,
            "summary": {"psnr_y": {"mean": 30 + step}, "cambi": {"mean": 5 - step}},
        }
        for step in range(4)
    ]
    return {"format_version": 1, "reference": {"path": "ref.y4m"}, "results": results}


def test_the_json_of_compare(bdrate):
    files = {"a.json": comparison("old", "slow", 100), "b.json": comparison("new", "b", 80)}
    assert bdrate(files) == pytest.approx({"psnr_y": -20, "cambi": -20})
    assert "score them all the same way" in bdrate(files | {"b.json": comparison("new", "b", 80, frames=10)})
    files["a.json"]["results"] += comparison("old", "fast", 160)["results"]
    assert "--column codec=series" in bdrate(files)
    assert bdrate({"a.json": files["a.json"]}, "--column codec=series -m psnr_y", "slow") == pytest.approx(
        {"psnr_y": 60}
    )


@given(seed=st.integers(0, 10**6), name=st.sampled_from(["content", "Stoff", "x"]), numeric=st.booleans())
def test_clips_are_kept_apart_or_refused_in_any_order_of_rows_and_columns(
    tmp_path_factory, seed, name, numeric
):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "shuffled.csv"
    factors, rows = rng.uniform(0.5, 2, rng.integers(2, 5)), []
    for clip, factor in enumerate(factors):
        rates, start = rng.uniform(50, 5000) * 2.0 ** np.arange(rng.integers(2, 6)), rng.uniform(20, 35)
        for (codec, scale), rate in itertools.product([("old", 1), ("new", factor)], rates):
            rows.append([clip if numeric else "abcd"[clip], codec, rate * scale, start + np.log(rate)])
    cells = np.array([[name, "codec", "bitrate", "psnr"], *rng.permutation(np.array(rows, str))])
    path.write_text("\n".join(map(",".join, cells[:, rng.permutation(4)])))
    try:
        points = read_points(path)
    except GpuqaError as error:
        assert f"--column sequence={name} " in str(error)
        points = read_points(path, options=TableOptions(columns={"sequence": [name]}))
    (result,) = compare_codecs(points, "old").results
    assert result.bd_rate_percent == pytest.approx(100 * (factors.mean() - 1))
