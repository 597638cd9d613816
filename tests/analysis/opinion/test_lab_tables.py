"""What labs' own sheets hold besides votes. Every rating here is made up."""

import pytest

RATINGS = {"source": (5, 4, 5, 4), "low": (2, 3, 1, 3)}
LONG = "viewer,stimulus,rating\n" + "".join(
    f"v{viewer},{name},{rating}\n" for name, row in RATINGS.items() for viewer, rating in enumerate(row)
)


def counted_means(document):
    return {one["name"]: (one["score"], one["viewers"]) for one in document["stimuli"]}


@pytest.mark.parametrize(
    "table",
    [
        "#,stimulus,v1,v2,v3,v4\n1,source,5,4,5,4\n2,low,2,3,1,3\n",
        "stimulus,v1,v2,v3,v4,Mean score,N\nsource,5,4,5,4,4.5,4\nlow,2,3,1,3,2.25,4\n",
        "stimulus,v1,v2,v3,v4,MOS,Std Dev\nsource,5,4,5,4,4.5,0.58\nlow,2,3,1,3,2.25,0.96\n",
        "stimulus,PSNR (dB),v1,v2,v3,v4\nsource,45,5,4,5,4\nlow,28,2,3,1,3\n",
        "stimulus,Ann,Max,Bo,Cy,MOS,Min\nsource,5,4,5,4,4.5,4\nlow,2,3,1,3,2.25,1\n",
        "viewer,source,low\nAnn,5,2\nMax,4,3\nBo,5,1\nCy,4,3\nMin,4,1\nMean,4.5,2.25\nStdDev,0.58,0.96\n",
        LONG + "Mean,source,4.5\nMean,low,2.25\n",
    ],
    ids=["row numbers", "count", "deviation", "metric", "Max's column", "Max's row", "rows of means"],
)
def test_viewers_count_and_nothing_else_does(mos, table):
    outcome, document = mos(table)
    assert document, outcome.err
    assert counted_means(document) == {"source": (4.5, 4), "low": (2.25, 4)}


def test_a_row_of_votes_is_not_taken_for_the_header(mos):
    document = mos("Who,a,b\nAnn,1,2\nuser,3,4\nBo,5,3\n")[1]
    assert counted_means(document) == {"a": (3, 3), "b": (3, 3)}


def test_numbered_clips_under_a_row_of_titles_are_no_votes(mos):
    document = mos(",low,high\nviewer,1,2\nAnn,3,4\nBo,3,5\n")[1]
    assert counted_means(document) == {"1": (3, 2), "2": (4.5, 2)}


def test_a_second_table_above_the_header_is_refused(refused, mos):
    assert "line 2 has numbers, but is above the header on line 4" in refused(
        "Name,a,b\nAnn,1,2\n\nviewer,c,d\nBo,5,3\n"
    )
    for details in ("Size,1920,1080\n", "Width,Height,Rate\n1920,1080,30\n"):
        outcome, document = mos(details + "viewer,c,d\nBo,5,3\n")
        assert counted_means(document) == {"c": (5, 1), "d": (3, 1)}
        assert "everything above the header is ignored" in outcome.err


@pytest.mark.parametrize("columns", ["stimulus,codec", "clip,resolution"])
def test_conditions_of_one_clip_are_not_averaged_together(mos, columns):
    votes = f"viewer,{columns},rating\nv,a,x,1\nv,a,y,2\nv,b,x,4\n"
    document = mos(votes, objective=f"{columns},psnr_y\na,x,30\na,y,31\nb,x,40\n")[1]
    assert counted_means(document) == {"a x": (1, 1), "a y": (2, 1), "b x": (4, 1)}
    assert document["correlations"][0]["spearman"] == pytest.approx(1)


def test_conditions_name_the_rows_of_a_wide_table_too(mos):
    document = mos("stimulus,qp,v1,v2\na,2,5,4\na,4,2,1\n")[1]
    assert counted_means(document) == {"a 2": (4.5, 2), "a 4": (1.5, 2)}


def test_metrics_may_be_picked_from_several_files(mos, refused, tmp_path):
    (other := tmp_path / "other.csv").write_text("stimulus,lpips,niqe\nsource,0,3\nlow,0.4,5\n")
    given = {"objective": "stimulus,psnr_y\nsource,45\nlow,28\n"}
    outcome, document = mos(LONG, "--objective", other, "-m", "lpips,psnr_y", **given)
    assert document, outcome.err
    assert [one["metric"] for one in document["correlations"]] == ["lpips", "psnr_y"]
    assert "unknown column 'vmaf'" in refused(LONG, "--objective", other, "-m", "lpips,vmaf", **given)


@pytest.mark.parametrize("capped", [0, 10])
def test_frames_at_the_cap_do_not_lift_a_metric(mos, capped):
    rows = zip("abc", (1, 2, 3), (50, 31, 32), (30, 31, 32), (capped, 0, 0), strict=True)
    table = "name,mos,psnr_y,psnr_y_global,psnr_y_capped_frames" + "".join(
        "\n{},{},{},{},{}".format(*row) for row in rows
    )
    outcome, document = mos("viewer,a,b,c\nv,1,2,3", "-m", "psnr_y", objective=table)
    assert document["correlations"][0]["spearman"] == pytest.approx(1 if capped else -0.5)
    assert ("use global" in outcome.err) == bool(capped)
