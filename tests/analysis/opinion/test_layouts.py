"""Ratings in the layouts that others publish. Every vote here is made up."""

import json
import math
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa.analysis.opinion import read_panel, score_panel
from gpuqa.analysis.tables import TableOptions
from gpuqa.core.errors import GpuqaError


def scores(document):
    return {one["name"]: one["score"] for one in document["stimuli"]}


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("ratings_by_clip", {"park_200k.mp4": 1.2, "park_750k.mp4": 2.6, "park_2000k.mp4": 4.4}),
        (
            "ratings_with_method",
            {"foreman x264": 2.25, "foreman av1": 4.25, "mobile x264": 2.25, "mobile av1": 4.25},
        ),
    ],
)
def test_the_samples(mos, shared, name, right):
    assert scores(mos((shared / f"tables/{name}.csv").read_text())[1]) == pytest.approx(right)


@pytest.mark.parametrize(
    ("table", "arguments", "names"),
    [
        ("Film,user1,user2,user3\na,1,2,1\nb,3,3,3\nc,5,4,5", "", "abc"),
        (",S01,S02,S03\na,1,2,1\nb,3,3,3\nc,5,4,5", "", "abc"),
        ("src,video_name,height,Ann,Bo,Cy\ns,a,360,1,2,1\ns,b,720,3,3,3\ns,c,720,5,4,5", "", "abc"),
        ("Name,a,b,c\nAnn,1,3,5\nBo,2,3,4\nCy,1,3,5", "--rows viewers", "abc"),
        ("viewer,run,country,c\nAnn,1,3,5\nBo,2,3,4\nCy,1,3,5", "", ["run", "country", "c"]),
        ("1,2,1\n3,3,3\n5,4,5", "", "123"),
        ("1,2,1\n3,3,3\n5,4,5\n,\n1,2,1\n3,nan,3\n5,4,5", "", "123"),
        ("1,3,5\n2,3,4\n1,3,5", "--rows viewers", "123"),
    ],
)
def test_wide_tables_either_way_round(mos, table, arguments, names):
    outcome, document = mos(table, *arguments.split())
    assert document, outcome.err
    assert scores(document) == pytest.approx(dict(zip(names, [4 / 3, 3, 14 / 3], strict=True)))
    assert len(document["viewers"]) == 3


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Name,a,b\nAnn,1,3\nBo,2,3", "column 'Name' does not say whether each row is a viewer"),
        ("user,user1,user2\na.mp4,1,3\nb.mp4,2,3", "--rows stimuli"),
        ("1,3,5\n2,3,4\n1,3,5", "--rows stimuli"),
        ("1,2,3\n5,5,5\n1,1,1", "counts upwards"),
        ("5,4,5\n#DIV/0!,3,3\n1,1,2", "'#DIV/0!' is not a finite number"),
        ("video,level,user1,user2,user3\na,1,2,3,3\nb,2,4,5,5", "--ignore level"),
        ("video,MOS,motion\na,4.2,2\nb,2.2,3", "--column mos=MOS"),
        ("video,MOS\na,4.2\na,2.2", "second mean score"),
        ("video,score\na,4\nb,2", "--column viewer=NAME"),
    ],
)
def test_a_layout_that_cannot_be_known_is_refused(refused, table, message):
    assert message in refused(table)


@pytest.mark.parametrize(
    "tables",
    [
        "viewer,video,Stufe,score\nA,a,1,1\nA,a,2,3\nB,a,1,2\nB,a,2,4",
        "viewer,video,screen,score\nA,a,tv,1\nB,a,pc,3\nC,a,tv,2\nD,a,pc,4",
        "video,Stufe,Ann,Bo\na,1,1,2\na,2,3,4",
        ["viewer,a\nA,1\nB,2", "viewer,a\nA,3\nB,4"],
    ],
    ids=["within viewers", "between viewers", "wide", "files"],
)
def test_votes_that_something_tells_apart_are_refused_with_options_that_work(mos, refused, tables):
    apart, pooled = (
        re.search(option + r"\S+", refused(tables))[0] for option in ("--column stimulus=", "--ignore ")
    )
    assert list(scores(mos(tables, *apart.split())[1]).values()) == [1.5, 3.5]
    assert scores(mos(tables, *pooled.split())[1]) == {"a": 2.5}


def test_what_differs_from_vote_to_vote_is_no_condition(mos):
    table = "viewer,Adresse,video,Dauer,session,score\n"
    table += "A,a@x,a,2.1,1,1\nA,a@x,b,3.3,1,3\nB,b@x,a,1.7,2,2\nB,b@x,b,4,2,4"
    assert scores(mos(table)[1]) == {"a": 1.5, "b": 3.5}


def test_columns_and_rows_are_picked_by_hand(mos):
    table = "Proband,Film,Ort,Note\nA,a,here,1\nB,a,here,2\nC,a,there,5"
    named = "--column viewer=Proband --column stimulus=Film --column rating=Note --where ort=here"
    assert scores(mos(table, *shlex.split(named))[1]) == {"a": 1.5}
    own_files = ["stimulus,rating\na,1", "stimulus,rating\na,1", "stimulus,rating\na,4"]
    assert scores(mos(own_files, "--column", "viewer=table")[1]) == {"a": 2}


def test_published_means_are_checked_against_metrics(mos):
    means, vmaf = [1.5, 3.25, 4.0, 4.5], [20, 70, 75, 95]
    table = "src,video_name,MOS,CI\n" + "".join(f"s,v{n}.mp4,{mean},0.25\n" for n, mean in enumerate(means))
    records = [{"name": f"v{n}", "source": "s", "mos": means[n], "vmaf": vmaf[n]} for n in (2, 0, 3, 1)]
    document = mos(table, objective={"results": records})[1]
    assert [(one["low"], one["score"]) for one in document["stimuli"]] == [
        (mean - 0.25, mean) for mean in means
    ]
    (correlation,) = document["correlations"]
    assert correlation["pearson"] == pytest.approx(np.corrcoef(means, vmaf)[0, 1])


@pytest.mark.parametrize(
    ("header", "x_wins", "y_wins", "names"),
    [
        ("condition_A,condition_B,is_A_selected", "x,y,1", "x,y,0", ("x", "y")),
        ("dist_type1,dist_level1,dist_type2,dist_level2,selected", "q,1,q,4,1", "q,1,q,4,2", ("q 1", "q 4")),
    ],
)
def test_each_scene_of_a_pairs_test_has_its_own_scale(mos, header, x_wins, y_wins, names):
    rows = [f"v,day,{x_wins}"] * 3 + [f"v,day,{y_wins}", f"v,night,{x_wins}", f"v,night,{y_wins}"]
    table, lead, (x, y) = "\n".join([f"observer,scene,{header}", *rows]), math.log(3) / 2, names
    right = {f"day {x}": lead, f"day {y}": -lead, f"night {x}": 0, f"night {y}": 0}
    assert scores(mos(table)[1]) == pytest.approx(right, abs=1e-6)
    assert scores(mos(table, "--ignore", "scene")[1])[x] == pytest.approx(math.log(2) / 2)


def session(name, viewer, rating):
    return f"format_version,study,session,viewer,trial,stimulus,rating\n1,s,{name},{viewer},1,k,{rating}"


@pytest.mark.parametrize(
    "tables",
    [
        [session("p", "Ann", 1), session("q", "ann", 4), session("p", "Ann", 1), session("r", "Bo", 4)],
        [f"viewer,stimulus,rating\n{row}" for row in ("Ann,a,1", "Ann,a,4", "Ann,a,1", "Bo,a,4")],
        "viewer,a\nAnn,1\nAnn,4\nAnn,1\nBo,4",
    ],
    ids=["sessions", "files", "rows"],
)
def test_namesakes_stay_two_viewers_and_a_copy_counts_once(mos, tmp_path, tables):
    stimuli = [{"blind": "k", "name": "a", "path": "a.mp4"}]
    key = {"format_version": 1, "study": "s", "protocol": "dsis", "stimuli": stimuli, "notes": []}
    (tmp_path / "key.json").write_text(json.dumps(key))
    document = mos(tables)[1]
    assert (scores(document), document["viewers"]) == ({"a": 3}, ["Ann", "Ann (2)", "Bo"])
    assert scores(mos(tables, "--ignore", "session")[1]) == {"a": 3.25}


@given(
    seed=st.integers(0, 10**6),
    viewer=st.sampled_from(["user{}", "Subject {}", "s{}", "Kim{}"]),
    stimulus=st.sampled_from(["a{}.mp4", "park_{}00k", "take{}"]),
    rows=st.sampled_from(["viewers", "stimuli"]),
)
def test_a_wide_table_is_never_read_transposed(tmp_path_factory, seed, viewer, stimulus, rows):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "wide.csv"
    votes = rng.integers(1, 6, rng.integers(2, 9, 2))
    cells = [["", *map(viewer.format, range(votes.shape[1]))]]
    cells += [[stimulus.format(number), *map(str, own)] for number, own in enumerate(votes)]
    path.write_text("\n".join(map(",".join, cells if rows == "stimuli" else zip(*cells, strict=True))))
    try:
        panel = read_panel([path])
    except GpuqaError as error:
        assert "--rows" in str(error)
        panel = read_panel([path], options=TableOptions(rows=rows))
    assert score_panel(panel).scores.stimuli["score"].tolist() == pytest.approx(votes.mean(axis=1))
