"""Rows that stand for several votes, or that weigh more than others. Every vote here is made up."""

import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

WINS = [("x", "y", 7, 3), ("x", "z", 9, 1), ("y", "z", 8, 2)]


def figures(document, *names):
    return [one[name] for one in document["stimuli"] for name in names or ("score", "low", "high")]


def tally(header, row):
    return header + "\n" + "".join(row.format(*pair) + "\n" for pair in WINS)


@pytest.mark.parametrize(
    ("table", "arguments"),
    [
        (tally("viewer,winner,loser,count", "v,{0},{1},{2}\nv,{1},{0},{3}"), []),
        (tally("winner,loser,n", "{0},{1},{2}\n{1},{0},{3}"), []),
        (tally("Preferred,Other,Votes", "{0},{1},{2}\n{1},{0},{3}"), []),
        (tally("winner,loser,weight", "{0},{1},{2}\n{1},{0},{3}"), []),
        (
            tally(
                "viewer,left,right,chosen,Frequency", "v,{0},{1},{0},{2}\nv,{0},{1},{1},{3}\nv,{0},{1},tie,0"
            ),
            [],
        ),
        (tally("left,right,left_wins,right_wins", "{0},{1},{2},{3}"), []),
        (tally("viewer,video_A,video_B,votes_A,votes_B,n", "v,{0},{1},{2},{3},10"), []),
        (tally("viewer,winner,loser,Anzahl", "v,{0},{1},{2}\nv,{1},{0},{3}"), ["--column", "count=Anzahl"]),
    ],
)
def test_counted_choices_score_as_the_single_ones(mos, table, arguments):
    single = "".join(f"v,{x},{y}\n" * won + f"v,{y},{x}\n" * lost for x, y, won, lost in WINS)
    outcome, document = mos(table, *arguments)
    assert document, outcome.err
    assert figures(document, "score") == pytest.approx([1.02, 0.18, -1.20], abs=0.005)
    assert figures(document) == pytest.approx(figures(mos("viewer,winner,loser\n" + single)[1]))


def test_the_unit_of_weights_does_not_matter(mos):
    small, large = (
        mos(f"viewer,winner,loser,weight\nv,x,y,{3 * unit}\nw,y,x,{unit}")[1] for unit in (0.1, 2.5)
    )
    assert figures(small) == pytest.approx(figures(large))
    assert figures(small)[0] == pytest.approx(math.log(3) / 2)


@pytest.mark.parametrize("name", ["n", "Dauer"])
def test_a_trial_number_or_a_delay_is_no_count(mos, name):
    rows = "v,x,y,1\nv,x,z,2\nv,z,y,3\nw,y,x,1\nw,z,x,2\nw,y,z,3"
    assert figures(mos(f"viewer,winner,loser,{name}\n{rows}")[1], "score") == pytest.approx([0, 0, 0])


@pytest.mark.parametrize(
    ("table", "arguments"),
    [
        ("stimulus,rating,count\na,1,6\na,2,2\nb,5,7\nb,3,1\nb,1,0", []),
        ("stimulus,1,2,3,4,5\na,6,2,0,0,0\nb,0,0,1,0,7", []),
        ("stimulus,count_1,count_2,count_3,count_4,count_5\na,6,2,0,0,0\nb,0,0,1,0,7", []),
        ("stimulus,Excellent,Good,Fair,Poor,Bad\na,,,,2,6\nb,7,,1,,", []),
        ("stimulus,rating,Anzahl\na,1,6\na,2,2\nb,5,7\nb,3,1", ["--column", "count=Anzahl"]),
    ],
)
def test_counted_grades(mos, table, arguments):
    outcome, document = mos(table, *arguments)
    assert document, outcome.err
    for one, votes in zip(document["stimuli"], ([1] * 6 + [2] * 2, [5] * 7 + [3]), strict=True):
        interval = stats.ttest_1samp(votes, 0).confidence_interval()
        assert (one["score"], one["viewers"], one["low"], one["high"]) == pytest.approx(
            (np.mean(votes), 8, *interval)
        )


def test_a_viewers_counted_ratings_are_repeats(mos):
    assert figures(mos("viewer,stimulus,rating,count\nv,a,1,3\nv,a,5,1\nw,a,4,1")[1], "score") == [3]


@pytest.mark.parametrize("header", ["viewer,stimulus,rating,weight", "viewer,a,weight"])
def test_weighted_ratings(mos, header):
    ratings, weights = np.array([1, 2, 5, 4, 3]), np.array([1, 1.5, 3, 2, 0])
    name = "a," * ("stimulus" in header)
    rows = "".join(f"\nv{n},{name}{ratings[n]},{weights[n]}" for n in range(5))
    right = DescrStatsW(ratings, weights * weights.sum() / (weights**2).sum())
    assert figures(mos(header + rows)[1]) == pytest.approx([right.mean, *right.tconfint_mean()])
    assert figures(mos(header + rows, "--ignore", "weight")[1], "score") == [3]


@pytest.mark.parametrize(
    "table",
    [
        "stimulus,n,Ann,Bo,Cy\na.mp4,3,1,2,3\nb.mp4,2,5,,5",
        "stimulus,condition_num,Ann,Bo,Cy\na.mp4,1,1,2,3\nb.mp4,2,5,5,5",
        "stimulus,1,2,3,4,5\na.mp4,1,2,3,2,2\nb.mp4,5,5,5,5,5",
        "viewer,stimulus,rating,HIT id\nv,a,1,p\nv,a,3,q\nv,b,5,p\nv,b,5,q",
    ],
)
def test_only_ratings_are_averaged(mos, table):
    assert figures(mos(table)[1], "score") == [2, 5]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (tally("viewer,winner,loser,Anzahl", "v,{0},{1},{2}\nv,{1},{0},{3}"), "--column count=Anzahl"),
        ("viewer,stimulus,rating,Anzahl\nv,a,1,3\nv,a,5,1", "--column count=Anzahl"),
        ("viewer,winner,loser,count\nv,x,y,2\nv,y,x,-1", "line 3, column 'count': '-1' is not a count"),
        ("viewer,winner,loser,count\nv,x,y,2\nv,y,x,", "line 3, column 'count'"),
        ("viewer,winner,loser,count\nv,x,y,0", "count or a weight of 0"),
        ("viewer,winner,loser,count\nv,x,y,1\nv,y,z,0", "no chain of pairs"),
        ("stimulus,rating,count\na,1,1.5\na,2,1", "give a whole number"),
        ("stimulus,rating,count\na,1,1e9\na,2,1", "more than 5,000,000 votes"),
        ("stimulus,score,count\na,4,24\nb,2,24", "--column mos=score"),
        ("viewer,a,b,count\nv,1,2,3\nw,2,2,1", "--column count=count"),
        ("stimulus,x,y,z\nx,,3,4\ny,2,,4\nz,1,1,", "a matrix of wins"),
    ],
)
def test_unclear_counts_are_refused(refused, table, message):
    assert message in refused(table)


# As the toolkit of ITU-T P.910 for crowds writes them. Worker A meets the first clip in two tasks.
PER_WORKER = """HITId,workerid,file,short_file_name,vote,condition_num
H1,A,https://host/x_c01.mp4,x_c01.mp4,1,01
H1,A,https://host/x_c02.mp4,x_c02.mp4,5,02
H2,A,https://host/x_c01.mp4,x_c01.mp4,1,01
H1,B,https://host/x_c01.mp4,x_c01.mp4,4,01
H2,B,https://host/x_c02.mp4,x_c02.mp4,4,02
"""
PER_CLIP = """file_url,n,DMOS,std,95%CI,short_file_name,condition_num,vote_1,vote_2,vote_3
https://host/x_c01.mp4,3,2,1.73,1.96,x_c01.mp4,01,1,1,4
https://host/x_c02.mp4,2,4.5,0.71,0.98,x_c02.mp4,02,5,4,
"""


@pytest.mark.parametrize("table", [PER_WORKER, PER_CLIP], ids=["by worker", "by clip"])
def test_the_crowd_toolkits_exports_give_its_own_means(mos, table):
    assert figures(mos(table)[1], "name", "score") == ["x_c01.mp4", pytest.approx(2), "x_c02.mp4", 4.5]
    assert figures(mos(table, "--column", "stimulus=condition_num")[1], "name") == ["01", "02"]
    assert len(mos(table.replace(",x_c02.mp4", ",x_c01.mp4"))[1]["stimuli"]) == 2


def test_votes_in_the_order_of_arrival_cannot_be_screened(refused):
    assert "drop --screen" in refused(PER_CLIP, "--screen")


def test_the_crowd_toolkits_conditions(mos):
    table = "condition_name,condition_num,n,MOS,std,95%CI\n01,01,30,2,1,0.25\n02,02,30,4,1,0.25"
    assert figures(mos(table)[1], "name", "low") == ["01", 1.75, "02", 3.75]
