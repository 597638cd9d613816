"""Segments must give exactly what one pass gives."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

import gpuqa
from gpuqa.jobs import Worker
from gpuqa.jobs.executor import Executor, execute, pickled
from gpuqa.metrics import METRICS, Column, PlaneMetric
from gpuqa.scoring.segments import coordinator, splitting

FRAMES, TEMPORAL = 330, "psnr,ssim,vmaf,xpsnr"
X264 = "-c:v libx264 -crf 30 -preset veryfast -g 20 -bf 3 -sc_threshold 0"
OPEN_GOP = X264 + " -x264-params open-gop=1:b-adapt=0"
X265 = "-c:v libx265 -crf 32 -preset ultrafast -x265-params keyint=24:open-gop=1:log-level=none"
UNEVEN = "-vf select='not(eq(mod(n,7),3)+between(n,150,160))' -fps_mode vfr "


class InThisProcess(Executor):
    """Workers of their own are tested below. They would only slow the many tests of the cutting."""

    def __init__(self, scheduler, device, preload, jobs):
        self._jobs, self._worker = jobs, Worker(Path(), device)

    workers = property(lambda self: self._jobs)

    def run(self, tasks):
        for task in reversed(list(tasks)):
            yield [(task, execute(pickled(task), self._worker))]

    def close(self):
        pass


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr(coordinator, "open_executor", InThisProcess)
    monkeypatch.setattr(coordinator, "start_fork_server", lambda _: None)


@pytest.fixture(scope="module")
def source(encode):
    moving = "testsrc2=size=128x96:rate=25,scroll=h=0.013:v=0.007,noise=alls=6:allf=t"
    return encode(moving, "source.y4m", f"-frames:v {FRAMES} -pix_fmt yuv420p", before="-f lavfi")


@pytest.fixture(scope="module")
def plain(encode, source):
    return encode(source, "plain.mp4", X264)


@pytest.fixture(scope="module")
def master(encode, source):
    return encode(source, "master.mkv", OPEN_GOP.replace("-crf 30", "-crf 12").replace("-g 20", "-g 33"))


def assert_as_one_pass(ref, dist, metrics="psnr,vmaf", jobs=3, how=None, **options):
    whole = gpuqa.compare(ref, dist, metrics, jobs=1, device="cpu", **options)
    split = gpuqa.compare(ref, dist, metrics, device="cpu", **(how or {"jobs": jobs}), **options)
    assert split.notes == whole.notes
    assert split.to_dict() == whole.to_dict()
    assert (whole.segments, split.segments > 1) == (0, True)
    return whole, split


ENCODES = {
    "closed.mp4": X264,
    "open.mp4": OPEN_GOP,
    "open.mkv": OPEN_GOP,
    "open.ts": OPEN_GOP,
    "hevc.mp4": X265,
    "hevc.ts": X265,
    "vp9.webm": "-c:v libvpx-vp9 -crf 40 -b:v 0 -g 30 -cpu-used 8",
    "av1.ivf": "-c:v libaom-av1 -crf 40 -g 30 -usage realtime -cpu-used 8 -pix_fmt yuv420p10le",
    "prores.mov": "-c:v prores -profile:v 0",
    "rung.mp4": "-vf scale=64:48 " + X264,
    "blurred.y4m": "-vf boxblur=1",
}


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("name", ENCODES)
def test_each_kind_of_encode(encode, source, name):
    whole, split = assert_as_one_pass(source, encode(source, name, ENCODES[name]), TEMPORAL)
    assert split.results[0].frames == FRAMES
    assert split.results[0].frame_types == whole.results[0].frame_types


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("coding", [X264, OPEN_GOP, X265])
def test_an_edit_list_that_hides_the_start(encode, source, coding):
    cut = encode(encode(source, "whole.mp4", coding), "cut.mp4", "-c copy", before="-ss 1.32")
    whole, _ = assert_as_one_pass(source, cut, offset="auto")
    assert whole.results[0].offset == 33


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("name", ["uneven.mp4", "uneven.mkv"])
def test_variable_rates(encode, source, master, name):
    uneven = encode(source, name, UNEVEN + OPEN_GOP)
    whole, _ = assert_as_one_pass(master, uneven, TEMPORAL, pair="time")
    assert "paired_by_time" in whole.results[0].note_codes
    assert_as_one_pass(uneven, master, pair="time", start=31, frames=200)
    assert_as_one_pass(uneven, encode(uneven, name, "-fps_mode passthrough " + X264))


@pytest.fixture(scope="module")
def ladder(encode, source, plain):
    late = encode(source, "late.mp4", "-vf trim=start_frame=5:end_frame=170,setpts=PTS-STARTPTS " + OPEN_GOP)
    return [plain, late, encode(source, "rung.mkv", "-vf scale=64:48 " + X265)]


@settings(max_examples=12)
@given(
    jobs=st.integers(2, 9), start=st.integers(0, 100), frames=st.none() | st.integers(150, 400),
    every=st.sampled_from([1, 1, 2, 3, 11, 45]),
)  # fmt: skip
def test_any_selection_of_several_videos(master, ladder, jobs, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(coordinator, "open_executor", InThisProcess)
        assert_as_one_pass(master, ladder, jobs=jobs, offset="auto", shortest=True, **options)


@pytest.mark.usefixtures("in_this_process")
def test_an_encode_that_begins_before_the_reference(encode, source, plain):
    late = encode(source, "late.y4m", "-vf trim=start_frame=47")
    assert_as_one_pass(late, plain, offset=-47)


@pytest.mark.usefixtures("in_this_process")
def test_one_video_alone(encode, source):
    wide = encode(source, "wide.mp4", "-vf scale=256:64 -frames:v 90 " + X264)
    assert_as_one_pass(wide, None, "cambi")


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("lost", [20, 108, 143, 221, 300, 324])
def test_a_slip_is_found_wherever_the_cuts_fall(encode, source, lost):
    slipped = encode(source, "slipped.mp4", f"-vf select='not(eq(n,{lost}))',setpts=N/25/TB " + X264)
    for jobs in (3, 8):
        whole, _ = assert_as_one_pass(source, slipped, "psnr", jobs, pair="index", shortest=True)
        assert "out_of_step" in whole.results[0].note_codes
    assert refusal(source, slipped, jobs=3, shortest=True) == refusal(source, slipped, jobs=1, shortest=True)


def refusal(*videos, **options):
    with pytest.raises(gpuqa.GpuqaError) as raised:
        gpuqa.compare(*videos, "psnr", **options)
    return raised.value.message


@pytest.mark.usefixtures("in_this_process")
def test_refusals_are_those_of_one_pass(encode, source, plain, tmp_path):
    short, damaged = encode(source, "short.mkv", "-frames:v 300 " + X264), tmp_path / "damaged.mp4"
    data = bytearray(plain.read_bytes())
    data[len(data) * 2 // 3 : len(data) * 2 // 3 + 300] = bytes(300)
    damaged.write_bytes(data)
    assert refusal(source, short, jobs=3) == refusal(source, short, jobs=1)
    assert refusal(source, damaged, jobs=3).code == "damaged"


def joined(encode, source, second, folder):
    """Two encodes end to end, in MP4."""
    halves = "-vf trim=end_frame=160 " + X264, second
    parts = [encode(source, "half.264", arguments + " -bf 0") for arguments in halves]
    (path := folder / "joined.264").write_bytes(b"".join(part.read_bytes() for part in parts))
    return encode(path, "joined.mp4", "-c copy")


UNSPLITTABLE = {
    "bare.264": (X264, {}),
    "one_key.mp4": (X264 + " -g 1000", {}),
    "refresh.mp4": (X264 + " -bf 0 -x264-params intra-refresh=1", {}),
    "fields.mp4": (X264 + " -flags +ildct", {}),
    "mpeg4.mp4": ("-c:v mpeg4 -q:v 5", {}),
    "filtered.mp4": (X264, {"filter_dist": "tmix=2", "pair": "index"}),
    "lenient.mp4": (X264, {"allow_damaged": True}),
    "stream.mp4": (X264, {"backend": "libvmaf"}),
}


def assert_runs_whole(ref, dist, **options):
    whole, split = (gpuqa.compare(ref, dist, "vmaf", jobs=jobs, **options).results[0] for jobs in (1, 3))
    assert split.note_codes == [*whole.note_codes, "not_split"]
    assert split.summary == whole.summary


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("name", UNSPLITTABLE)
def test_what_cannot_be_split_runs_whole_with_a_note(encode, source, name):
    arguments, options = UNSPLITTABLE[name]
    assert_runs_whole(source, encode(source, name, arguments), **options)


@pytest.mark.usefixtures("in_this_process")
def test_a_change_of_size_runs_whole(encode, source, tmp_path):
    assert_runs_whole(
        source, joined(encode, source, "-vf trim=start_frame=160,scale=64:48 " + X264, tmp_path)
    )


@pytest.mark.usefixtures("in_this_process")
def test_a_seek_that_gives_other_pictures_is_noticed(source, plain, monkeypatch):
    """As when a parameter set was sent only once, before the key frame at which a segment begins."""
    from gpuqa.video.reading.decoder import Decoder

    begin_at = Decoder.begin_at

    def without_deblocking(decoder, key):
        begin_at(decoder, key)
        decoder.stream.codec_context.options |= {"skip_loop_filter": "all"} if key else {}

    monkeypatch.setattr(Decoder, "begin_at", without_deblocking)
    assert_runs_whole(source, plain)


@pytest.mark.usefixtures("in_this_process")
def test_only_long_videos_on_many_cores_are_split_by_default(source, master, plain, monkeypatch):
    def segments(threads):
        return gpuqa.compare(master, plain, "psnr", threads=threads).segments

    assert segments(8) == 0
    monkeypatch.setattr(splitting, "_SAMPLES_FOR_A_WORKER", 50 * 2 * 128 * 96)
    assert (segments(2), segments(8)) == (0, 4)


def mean_sample(ref, dist, plane):
    return dist.double().mean((1, 2))


def test_local_workers_with_a_plug_in(source, ladder, monkeypatch):
    level = PlaneMetric(
        name="level",
        description="the mean sample",
        measure=mean_sample,
        columns=(Column("level", "", "higher"),),
    )
    monkeypatch.setitem(METRICS._items, "level", level)
    assert_as_one_pass(source, ladder[::2], "psnr,level,vmaf", jobs=2)


def test_two_dask_workers(master, ladder, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(master.parent)
    where = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster:
        how = {"scheduler": cluster.scheduler_address}
        assert_as_one_pass(master.name, ladder, how=how, offset="auto", shortest=True)


def kept(folder):
    with closing(sqlite3.connect(folder / "segments.sqlite")) as connection:
        return connection.execute("SELECT rowid, start, stop FROM segments ORDER BY rowid").fetchall()


def test_a_killed_run_resumes(source, plain, tmp_path, cli):
    """The run kills itself and leaves its workers, once it has stored three segments."""
    script = (
        "import os, sys; from gpuqa.scoring.segments.store import SegmentStore as Store; add = Store.add\n"
        "def then_die(store, segment):\n"
        "    add(store, segment); len(store.finished()) < 3 or os.kill(os.getpid(), 9)\n"
        "Store.add = then_die; from gpuqa.cli.main import main; main()"
    )
    line = ["compare", source, plain, "-m", TEMPORAL, "--json", "-"]
    run = subprocess.run(
        [sys.executable, "-c", script, *line, "--jobs", "2", "--resume", tmp_path], timeout=120
    )
    assert run.returncode == -signal.SIGKILL
    before, resumed = kept(tmp_path), cli(*line, "--jobs", "3", "--resume", tmp_path)
    assert len(before) == 3 and kept(tmp_path)[:3] == before
    assert sum(stop - start for _, start, stop in kept(tmp_path)) == FRAMES
    assert resumed.err.endswith(" scored, 3 reused\n")
    assert json.loads(resumed.out) == json.loads(cli(*line, "--jobs", "1").out)


@pytest.mark.usefixtures("in_this_process")
def test_a_changed_input_or_option_is_never_resumed_from(source, plain, tmp_path):
    dist = shutil.copy(plain, tmp_path)

    def reused(metrics="psnr,ssim", **options):
        found = gpuqa.compare(source, dist, metrics, resume=tmp_path / "kept", **options)
        return found.reused_segments / found.segments

    assert [reused(), reused(), reused(jobs=2, threads=1)] == [0, 1, 1]
    changes = (
        {"planes": "y"},
        {"every": 2},
        {"scale": "64x48"},
        {"metric_options": {"ssim": {"downscale": 2}}},
    )
    assert [reused("psnr"), *(reused(**change) for change in changes)] == [0] * 5
    status = Path(dist).stat()
    time.sleep(0.02)
    shutil.copyfile(plain, dist)
    os.utime(dist, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert reused() == 0


@pytest.mark.parametrize("flags", [["--jobs", "0"], ["--jobs", "2", "--scheduler", "tcp://127.0.0.1:1"]])
def test_bad_workers_are_refused(cli, source, flags):
    assert cli("compare", source, source, *flags).status == 2
