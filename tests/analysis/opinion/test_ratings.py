"""Except for the published table, every rating here is made up."""

import json

import pytest
from scipy import stats

WIDE = "viewer,source,SD\nv1,5,2\nv2,4,3\nv3,5,1\nv4,4,3\n"
LONG = "viewer,stimulus,rating\n" + "".join(
    f"{viewer},source,{first}\n{viewer},SD,{second}\n"
    for viewer, first, second in (line.split(",") for line in WIDE.split()[1:])
)


def means(document):
    return {one["name"]: one["score"] for one in document["stimuli"]}


def test_the_published_table(mos, shared):
    ratings, psnr = ((shared / "tables" / name).read_text() for name in ("dsis_ratings.csv", "dsis_psnr.csv"))
    outcome, document = mos(ratings, objective=psnr)
    assert means(document) == pytest.approx({"Cinepak": 4.17, "Indeo5": 3.50, "DivX": 2.67}, abs=0.005)
    assert document["correlations"][0]["spearman"] == pytest.approx(0.5)
    assert document["correlations"][0]["pearson_fitted"] is None
    assert "too few stimuli (3)" in outcome.err
    cinepak = document["stimuli"][0]
    interval = stats.ttest_1samp([4, 4, 5, 4, 5, 3], 0).confidence_interval()
    assert (cinepak["low"], cinepak["high"]) == pytest.approx(tuple(interval))


@pytest.mark.parametrize(
    "tables",
    [
        WIDE,
        LONG,
        LONG.replace("viewer,stimulus,rating", "Subject,Video,Score").replace(",", ";"),
        LONG.replace("rating", "Bewertung"),
        WIDE.replace("viewer", ""),
        WIDE.replace("viewer", "Proband"),
        "stimulus,v1,v2,v3,v4,MOS,SD\nsource,5,4,5,4,4.5,0.6\nSD,2,3,1,3,2.25,1\n",
        "viewer,age,source,SD,remark\nv1,31,5,2,tired\nv2,40,4,3\nv3,22,5,1\nv4,58,4,3\nMean,38,4.5,2.25\n",
        ["viewer,source,SD\nv1,5,2\nv2,4,3\n", "viewer,sd,Source\nv3,1,5\nv4,3,4\n"],
    ],
)
def test_every_layout_gives_the_same_scores(mos, tables):
    outcome, document = mos(tables)
    assert means(document) == {"source": 4.5, "SD": 2.25}
    assert len(document["viewers"]) == 4
    assert "warning" not in outcome.err


@pytest.mark.parametrize(
    "table",
    [
        "viewer,sequence,codec,rating\nv,a,x,1\nv,a,y,2\nv,b,x,3\nv,b,y,4\n",
        "viewer,sequence,x,y\nv,a,1,2\nv,b,3,4\n",
    ],
)
def test_sequence_and_codec_name_a_stimulus_together(mos, table):
    assert means(mos(table)[1]) == {"a x": 1, "a y": 2, "b x": 3, "b y": 4}


def test_a_viewer_who_repeats_weighs_no_more(mos):
    outcome, document = mos(LONG + "v3,SD,1\nv3,SD,4\nv5,SD,\n")
    assert means(document)["SD"] == (2 + 3 + 2 + 3) / 4
    assert "repeated ratings, such as v3's of SD" in outcome.err


def test_a_small_panel_gets_a_warning(mos):
    outcome, document = mos("viewer,a,b\nv1,5,\nv2,4,2\nv3,4,\n")
    assert "warning: a panel of 3 is too small" in outcome.err
    assert "2 of 6 ratings are missing" in outcome.err
    assert (document["stimuli"][1]["viewers"], document["stimuli"][1]["low"]) == (1, None)


def test_another_scale(mos):
    assert means(mos("viewer,a\nv1,-3\nv2,2.5\n", "--scale=-3:3")[1]) == {"a": -0.25}


SERIES = "viewer,stimulus,time (s),rating\n" + "".join(
    f"{viewer},a,{second + jitter},{10 * second + bias}\n"
    for viewer, jitter, bias in (("v1", 0, 0), ("v2", 0.1, 20))
    for second in range(1, 5)
)


def test_continuous_ratings_give_a_time_series(mos):
    (stimulus,) = mos(SERIES)[1]["stimuli"]
    assert (stimulus["series"]["time_s"], stimulus["series"]["score"]) == ([1, 2, 3, 4], [20, 30, 40, 50])
    assert (stimulus["score"], stimulus["viewers"]) == (35, 2)
    assert means(mos(SERIES, "--skip", 3)[1]) == {"a": 45}


def test_a_viewing_that_stops_early_is_left_out_of_the_score(mos):
    assert "stop at" not in mos(SERIES)[0].err
    outcome, document = mos(SERIES.replace("time (s)", "time_s") + "v3,a,1,50\n")
    assert "v3's ratings of a stop at 1 s" in outcome.err
    (stimulus,) = document["stimuli"]
    assert (stimulus["score"], stimulus["viewers"], stimulus["series"]["score"][0]) == (35, 2, 30)


def test_the_time_taken_to_answer_makes_no_series(mos):
    assert mos("viewer,stimulus,rating,time\nv1,a,4,2.1\nv2,a,5,3.3\n")[1]["protocol"] == "dsis"


@pytest.mark.parametrize(
    ("tables", "arguments", "message"),
    [
        (
            WIDE.replace("v3,5,1", "v3,5,0"),
            [],
            "line 4, column 'SD': the rating 0 is outside the scale of 1 to 5",
        ),
        (
            LONG.replace("v1,SD,2", "v1,SD,22"),
            [],
            "line 3, column 'rating': the rating 22 is outside the scale",
        ),
        (WIDE.replace("v3,5,1", "v3,5,bad"), [], "line 4, column 'SD': 'bad' is not a finite number"),
        (WIDE.replace("source", "sd"), [], "two columns are named 'SD'"),
        ("x,y\n5,2\n4,3\n", [], "give --rows viewers or --rows stimuli"),
        ("v1,5,2\nv2,4,3\n", [], "header row"),
        ("viewer,a\nv1,good\n", [], "has no column of ratings"),
        ([WIDE, SERIES], [], "analyse them separately"),
        (SERIES, ["--skip", 9], "no rating is left"),
        (WIDE, ["--skip", 1], "nothing to skip"),
        (SERIES, ["--skip=-1"], "give 0 or more seconds"),
        (WIDE, ["-m", "psnr_y"], "picks columns of --objective"),
        (WIDE, ["--encoding", "klingon"], "unknown encoding"),
        (WIDE, ["--encoding", "punycode"], "punycode"),  # Its error's type depends on Python's version.
        (WIDE, ["--scale", "5:1"], "is not a scale"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_ratings_get_one_line(refused, tables, arguments, message):
    assert message in refused(tables, *arguments)


BLIND = "format_version,study,protocol,session,viewer,trial,stimulus,rating,dropped_percent\n"
BLIND += "1,sss,dsis,one,v1,1,kkk,2,0\n1,sss,dsis,one,v1,2,jjj,5,30\n"
STIMULI = [
    {"blind": "jjj", "name": "ref", "path": "ref.y4m"},
    {"blind": "kkk", "name": "low", "path": "a/low.mp4"},
]
KEY = {"format_version": 1, "study": "sss", "protocol": "dsis", "stimuli": STIMULI, "notes": []}


def test_the_first_format_of_key_and_viewer_files(mos, tmp_path):
    (tmp_path / "key.json").write_text(json.dumps(KEY))
    outcome, document = mos([BLIND, BLIND, BLIND.replace("one,v1", "two,v2").replace("kkk,2", "kkk,3")])
    assert means(document) == {"ref": 5, "low": 2.5}
    assert "the session of v1 is given more than once, and counts once" in outcome.err
    assert "for v2, the browser dropped over 5% of the frames in 1 of the trials" in outcome.err


def test_a_study_is_read_from_its_own_folder(cli, tmp_path):
    (tmp_path / "key.json").write_text(json.dumps(KEY))
    (tmp_path / "ratings").mkdir()
    (tmp_path / "ratings/saved.csv").write_text(BLIND.replace("v1", "Mos"))
    assert means(json.loads(cli("mos", tmp_path, "--json", "-").out)) == {"ref": 5, "low": 2}


def test_studies_of_different_sources_keep_their_clips_apart(mos, refused, tmp_path):
    tables, keys = [], []
    for source, rating in (("cat", "2"), ("dog", "4")):
        stimuli = [
            one | {"blind": one["blind"] + source, "path": f"/clips/{source}/{one['name']}.mp4"}
            for one in STIMULI
        ]
        (path := tmp_path / f"{source}.json").write_text(
            json.dumps(KEY | {"study": source, "stimuli": stimuli})
        )
        tables.append(
            BLIND.replace("sss", source)
            .replace("kkk,2", f"kkk{source},{rating}")
            .replace("jjj", f"jjj{source}")
        )
        keys += ["--key", path]
    assert means(mos(tables, *keys)[1]) == {
        "cat/ref.mp4": 5,
        "cat/low.mp4": 2,
        "dog/ref.mp4": 5,
        "dog/low.mp4": 4,
    }
    assert "'low.mp4' could be" in refused(tables, *keys, objective="stimulus,psnr_y\nlow.mp4,30\n")


@pytest.mark.parametrize(
    ("table", "key", "message"),
    [
        (BLIND, KEY | {"study": "other"}, "give that study's key.json with --key"),
        (BLIND.replace("kkk", "zzz"), KEY, "line 2, column 'stimulus': 'zzz' is not in the study's key"),
        (BLIND.replace("1,sss", "2,sss"), KEY, "format version 2"),
        (BLIND, KEY | {"format_version": 2}, "upgrade gpuqa"),
        (BLIND, KEY | {"stimuli": [1]}, "is not the key of a study"),
    ],
    ids=["other study", "edited", "newer file", "newer key", "broken key"],
)
def test_blind_names_need_their_own_key(refused, tmp_path, table, key, message):
    (tmp_path / "key.json").write_text(json.dumps(key))
    assert message in refused(table)
