"""Fixed QPs, each sequence's own rates and files, and classes."""

import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders import ENCODERS, Encoder
from gpuqa.experiment import Experiment, load_run
from gpuqa.experiment.planning.plan import make_plan
from gpuqa.experiment.preparing import as_experiment


def rates(keys):
    plan = make_plan(as_experiment(keys), {})
    return {
        (plan.clips[clip].sequence, plan.codecs[codec].name): (
            plan.settings[setting].rate_kind.key,
            *own.rate,
        )
        for (clip, codec, setting), own in plan.points.groupby(["clip", "codec", "setting"])
    }


def test_whose_rates_apply(clip):
    sequences = {
        "plain": {},
        "qps": {"qps": [30]},
        "bitrates": {"bitrates": [70]},
        "by_codec": {"qps": [30], "codecs": {"qp": {"qps": [5]}, "bitrate": {"bitrates": [6]}}},
    }
    codecs = {"none": {}, "qp": {"qps": [20]}, "bitrate": {"bitrates": [90]}}
    found = rates(
        {
            "qualities": [23],
            "sequences": [{"path": clip, "name": name, **own} for name, own in sequences.items()],
            "codecs": {name: {"encoder": "libx264", **own} for name, own in codecs.items()},
        }
    )
    assert [[found[sequence, codec] for codec in codecs] for sequence in sequences] == [
        [("qualities", 23), ("qps", 20), ("bitrates", 90)],
        [("qps", 30), ("qps", 30), ("bitrates", 90)],
        [("bitrates", 70), ("qps", 20), ("bitrates", 90)],
        [("qps", 30), ("qps", 5), ("bitrates", 6)],
    ]


def test_a_qp_is_not_taken_for_the_quality_of_the_same_number(keys, run):
    del keys["bitrates"]
    _, by_quality = run(keys | {"qualities": [30]})
    outcome, by_qp = run(keys | {"qps": [30]})
    assert (outcome.measured, by_qp.qp[0], by_quality.constant_quality[0]) == (1, 30, 30)
    assert by_qp[["target_kbps", "constant_quality"]].isna().all(axis=None) and by_quality.qp.isna().all()


@pytest.mark.parametrize("kind", ["encoder", "command"])
def test_each_sequence_has_its_own_file_keyed_by_its_content(kind, keys, run, program, clip, tmp_path):
    command = [program("x264"), "--qp", "{qp}", "--cqmfile=cfg/{sequence}.cfg", "-o", "{output}", "{input}"]
    keys["codecs"]["x264"] = {"qps": [24]} | {
        "encoder": {"encoder": "libx264", "options": {"x264-params": "cqmfile=cfg/{sequence}.cfg:ref=2"}},
        "command": {"command": command},
    }[kind]
    names = ["a", "b: {qp} 'c'"]
    keys["sequences"] = [{"path": clip, "name": name, "class": "{folder}"} for name in names]
    (tmp_path / "cfg").mkdir()
    experiment = Experiment.from_dict(keys, tmp_path)

    def write(name, step):
        (tmp_path / f"cfg/{name}.cfg").write_text(f"INTER4X4_LUMA = {','.join([str(step)] * 16)}\n")

    write(names[0], 16)
    with pytest.raises(GpuqaError, match=r"cfg/b: .*no such file"):
        run(experiment)
    write(names[1], 99)
    _, points = run(experiment)
    assert (
        points.psnr_y.notna().all()
        and points.psnr_y[0] != points.psnr_y[1]
        and set(points["class"]) == {tmp_path.name}
    )
    write(names[1], 16)
    outcome, points = run(experiment)
    assert (outcome.measured, points.psnr_y[0]) == (1, points.psnr_y[1])
    assert "{sequence}" in str(load_run(tmp_path / "out").info.codecs[0])


def test_options_named_as_the_new_placeholders_keep_their_meaning(keys, program):
    command = [program("x264"), "{sequence}", "{qp}", "{bitrate}"]
    keys["codecs"]["x264"] = {"command": command, "options": {"sequence": "mine", "qp": 3}}
    plan = make_plan(as_experiment(keys), {})
    (check,) = plan.checks(plan.points)
    check.setting.encoder.check(check.clip.format, check.clip.fps, check.setting.at(100, None))
    assert check.setting.identity["command"] == command


class Older(Encoder):
    """Its `check` takes anything, as a plug-in's from before there were QPs may."""

    name, version, encode, check = "older", lambda self: "1", None, None


@pytest.mark.parametrize(
    ("sequence", "top", "said"),
    [
        ({"qps": [22], "bitrates": [9]}, {}, "has both `bitrates` and `qps`"),
        ({"qps": [22.5]}, {}, r"qps\[0\]: is 22.5"),
        ({"codecs": {"x265": {"qps": [22]}}}, {}, "unknown codec 'x265'"),
        ({"codecs": {"x264": {}}}, {}, "has no rates"),
        ({"clas": "A"}, {}, "did you mean 'class'"),
        ({"qps": [22]}, {"codecs": {"a": {"encoder": "older"}}}, "older has no fixed-QP mode"),
        ({}, {"ssim_db": True}, "no effect without ssim"),
    ],
)
def test_bad_keys_are_refused(sequence, top, said, keys, monkeypatch):
    monkeypatch.setitem(ENCODERS._items, "older", Older())
    keys["sequences"][0] |= sequence
    with pytest.raises(GpuqaError, match=said):
        rates(keys | top)
