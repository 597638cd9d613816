import json
import re
import statistics
import subprocess
import threading
import weakref

import numpy as np
import pytest
import torch

import gpuqa
from gpuqa import GpuqaError
from gpuqa.metrics.runtime.scorer import Scorer
from gpuqa.scoring import score_batches
from gpuqa.scoring.frames import picture_pairs
from gpuqa.video import open_video, read_batches
from gpuqa.video.reading.decoder import Decoder
from gpuqa.video.staging.stager import PlainStager
from tests.refusals import refused

ALL = ["psnr", "ssim", "ssim_ffmpeg", "bi_psnr", "sup_diff", "mean_diff", "vqm"]
TOLERANCES = {"ms_ssim": 1e-4, "ssim": 1e-5, "vmaf": 0.01, "": 1e-6}


@pytest.fixture(scope="module")
def lossy(encode, moving_clip):
    return encode(moving_clip, "lossy.mp4", "-crf 33 -g 10")


def assert_same_scores(ours, theirs, rows=slice(None)):
    assert ours.keys() == theirs.keys()
    for name, values in ours.items():
        exact = not name.startswith(("ssim", "vqm"))
        np.testing.assert_allclose(
            values, theirs[name][rows], rtol=0, atol=0 if exact else 1e-6, err_msg=name
        )


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("position", range(5))
def test_real_pairs_agree_with_other_tools(clips, position, device):
    expected = json.loads((clips / "expected.json").read_text())[position]
    metrics = [*ALL, "vmaf", *(["ms_ssim"] if "ms_ssim_y" in expected["mean"] else [])]
    (result,) = gpuqa.compare(
        clips / expected["reference"], clips / expected["distorted"], metrics, device=device
    ).results
    assert result.frames == expected["frames"]
    assert "out_of_step" not in result.note_codes
    for name, mean in expected["mean"].items():
        tolerance = next(value for prefix, value in TOLERANCES.items() if name.startswith(prefix))
        assert result.summary[name]["mean"] == pytest.approx(mean, abs=tolerance), name
        assert result.per_frame[name][0] == pytest.approx(expected["first_frame"][name], abs=tolerance), name


def test_global_psnr_is_what_ffmpeg_prints(ffmpeg_path, moving_clip, lossy):
    command = [ffmpeg_path, "-i", lossy, "-i", moving_clip, "-lavfi", "psnr", "-f", "null", "-"]
    printed = re.search(
        r"PSNR y:(\S+) u:(\S+) v:(\S+)", subprocess.run(command, capture_output=True, text=True).stderr
    )
    summary = gpuqa.compare(moving_clip, lossy, "psnr").results[0].summary
    y, u, v = map(float, printed.groups())
    ours = [summary[f"psnr_{plane}"]["global"] for plane in ("y", "u", "v", "yuv")]
    assert ours == pytest.approx([y, u, v, (6 * y + u + v) / 8], abs=1e-5)


def test_the_summary_has_its_closed_form(tmp_path):
    np.zeros((101, 64), "u1").tofile(tmp_path / "ref.gray")
    np.arange(101, dtype="u1").repeat(64).tofile(tmp_path / "dist.gray")
    (result,) = gpuqa.compare(tmp_path / "ref.gray", tmp_path / "dist.gray", "sup_diff", size="8x8").results
    uniform = {"mean": 50, "min": 0, "max": 100, "std": 850**0.5, "median": 50, "p1": 1, "p5": 5}
    uniform["harmonic_mean"] = statistics.harmonic_mean(range(1, 102)) - 1
    assert result.summary["sup_diff_y"] == pytest.approx(uniform)


@pytest.mark.parametrize(("batch_size", "threads"), [(1, 1), (7, 3), (64, 2)])
def test_batch_size_and_threads_change_nothing(moving_clip, lossy, batch_size, threads):
    usual = gpuqa.compare(moving_clip, lossy, ALL).results[0]
    other = gpuqa.compare(moving_clip, lossy, ALL, batch_size=batch_size, threads=threads).results[0]
    assert_same_scores(other.per_frame, usual.per_frame)


@pytest.mark.parametrize(
    ("part", "rows"),
    [
        ({"start": np.int64(13)}, slice(13, None)),
        ({"frames": 5}, slice(5)),
        ({"every": 13}, slice(None, None, 13)),
        ({"start": 21, "frames": 11, "every": 2, "batch_size": 3}, slice(21, 32, 2)),
        ({"start": 21, "frames": 11, "every": 5, "pair": "time"}, slice(21, 32, 5)),
        ({"start": 39, "frames": 10}, slice(39, None)),
    ],
)
def test_a_part_has_the_scores_that_its_frames_have_in_the_whole(moving_clip, lossy, part, rows):
    whole = gpuqa.compare(lossy, moving_clip, ["psnr", "vmaf"]).results[0]
    assert_same_scores(
        gpuqa.compare(lossy, moving_clip, ["psnr", "vmaf"], **part).results[0].per_frame,
        whole.per_frame,
        rows,
    )


def test_several_files_share_one_decode_and_score_as_they_do_alone(encode, moving_clip, lossy, monkeypatch):
    ref = encode(moving_clip, "ref.mkv", "-c ffv1")
    distorted = [
        lossy,
        encode(moving_clip, "deep.mp4", "-pix_fmt yuv420p10le"),
        encode(moving_clip, "late.mp4", "-vf trim=start_frame=4,setpts=PTS-STARTPTS"),
        encode(moving_clip, "short_grey.mkv", "-frames:v 25 -vf extractplanes=y -c ffv1"),
    ]
    options = {"offset": "auto", "shortest": True, "batch_size": 6}
    together = gpuqa.compare(ref, distorted, **options)
    assert [result.frames for result in together.results] == [40, 40, 36, 25]
    for result, path in zip(together.results, distorted, strict=True):
        assert_same_scores(result.per_frame, gpuqa.compare(ref, path, **options).results[0].per_frame)

    codecs, decode = [], Decoder.decode
    monkeypatch.setattr(
        Decoder,
        "decode",
        lambda self, packet: codecs.append(self.stream.codec_context.name) or decode(self, packet),
    )
    gpuqa.compare(ref, distorted[:2])
    assert codecs.count("ffv1") == 40 + 1  # The frames, and the drain.


def _run_out_of_memory(monkeypatch, room):
    update = Scorer.update

    def limited(self, ref, dist):
        if len(ref) > room:
            raise torch.OutOfMemoryError
        update(self, ref, dist)

    monkeypatch.setattr(Scorer, "update", limited)


def test_batches_shrink_when_memory_runs_out(moving_clip, lossy, monkeypatch):
    usual = gpuqa.compare(moving_clip, lossy).results[0]
    _run_out_of_memory(monkeypatch, room=3)
    for result in gpuqa.compare(moving_clip, [lossy, lossy], batch_size=25).results:
        assert_same_scores(result.per_frame, usual.per_frame)
        assert result.notes[0].arguments.items() >= {"before": 25, "after": 3}.items()


def test_many_files_need_room_for_only_one_pair(moving_clip, lossy, monkeypatch):
    held, gather = weakref.WeakValueDictionary(), PlainStager._gather

    def gather_within_room(self, pictures):
        if sum(map(len, held.values())) + len(pictures) > 12:
            raise RuntimeError("MPS backend out of memory")
        planes = gather(self, pictures)
        held[id(planes[0])] = planes[0]
        return planes

    monkeypatch.setattr(PlainStager, "_gather", gather_within_room)
    results = gpuqa.compare(moving_clip, [lossy] * 8, "psnr", batch_size=12, threads=1).results
    assert [result.notes[0].arguments["after"] for result in results] == [6] * 8


def test_no_room_for_one_frame_is_a_clear_error_and_leaves_no_thread(moving_clip, lossy, monkeypatch):
    _run_out_of_memory(monkeypatch, room=0)
    with pytest.raises(GpuqaError, match="no room for even one frame"):
        gpuqa.compare(lossy, lossy, batch_size=2)
    assert not [thread for thread in threading.enumerate() if thread.name == "gpuqa-decode"]


def test_frames_are_read_again_as_they_were_scored(encode, moving_clip):
    late = encode(moving_clip, "late.mp4", "-vf trim=start_frame=4,setpts=PTS-STARTPTS,scale=48:32 -g 5")
    comparison = gpuqa.compare(moving_clip, late, "psnr", offset="auto")
    (result,) = comparison.results
    again = {
        pair.number: np.square(pair.luma_error(), dtype=float).mean()
        for pair in picture_pairs(comparison, result, [39, 4, 20])
    }
    assert again == pytest.approx({frame: result.per_frame["mse_y"][frame - 4] for frame in (4, 20, 39)})


def test_batches_of_different_sizes_are_scored_in_step(moving_clip, lossy):
    def score(frames):
        with open_video(moving_clip) as ref, open_video(lossy) as dist:
            return score_batches(
                read_batches(ref, batch_size=7), read_batches(dist, batch_size=3, frames=frames), ALL
            )

    expected = gpuqa.compare(moving_clip, lossy, ALL).results[0].per_frame
    assert_same_scores({"frame": np.arange(40)} | score(40), expected)
    with pytest.raises(GpuqaError, match="11 distorted frames and 40 reference"):
        score(11)


def test_a_mistyped_keyword_gets_a_suggestion(moving_clip):
    with pytest.raises(GpuqaError, match="did you mean 'offset'"):
        gpuqa.compare(moving_clip, moving_clip, ofset=1)


@pytest.mark.gpu
@pytest.mark.parametrize("nvdec", [False, True])
@pytest.mark.parametrize("arguments", ["-c:v libx264", "-c:v libx265 -pix_fmt yuv420p10le"])
def test_cuda_gives_the_scores_of_the_cpu(encode, moving_clip, arguments, nvdec):
    ref = encode(moving_clip, "large.y4m", "-vf scale=384:256")
    dist = encode(ref, "dist.mp4", arguments)
    (on_gpu,) = gpuqa.compare(ref, dist, ALL, device="cuda", batch_size=3, nvdec=nvdec).results
    assert "nvdec_unused" not in on_gpu.note_codes
    for name, values in gpuqa.compare(ref, dist, ALL, device="cpu").results[0].per_frame.items():
        np.testing.assert_allclose(on_gpu.per_frame[name], values, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize(("options", "part"), [({"frames": 16}, "-frames:v 16"), ({"start": 30}, "-ss 1.2")])
def test_the_bitrate_is_that_of_the_frames_that_are_scored(encode, moving_clip, options, part):
    whole = encode(moving_clip, "whole.mkv", "-vf noise=alls=60:enable=gt(n\\,19) -c:v mjpeg -q 4")
    alone = gpuqa.compare(cut := encode(whole, "part.mkv", f"{part} -c copy"), cut, "psnr").results[0]
    (found,) = gpuqa.compare(moving_clip, whole, "psnr", **options).results
    assert (found.frames, found.bitrate_kbps) == (alone.frames, pytest.approx(alone.bitrate_kbps))


def test_a_pattern_that_no_shell_expanded_names_whole_videos(encode, moving_clip, tmp_path):
    files = [
        encode(moving_clip, "a.mp4", f"-s 216x144 -crf {crf}").rename(tmp_path / f"crf{crf}.mp4")
        for crf in (9, 30)
    ]
    against = gpuqa.compare(moving_clip, tmp_path / "crf*.mp4", "psnr")
    alone = gpuqa.compare(tmp_path / "crf*.mp4", metrics="cambi")
    for found in (against, alone):
        assert [(each.path, each.frames) for each in found.results] == [(str(file), 40) for file in files]


def test_a_score_that_depends_on_the_rate_needs_one(encode, moving_clip):
    raw = encode(moving_clip, "clip_96x64.yuv", "-frames:v 3")
    with refused("needs_fps", "xpsnr.*--fps"):
        gpuqa.compare(raw, raw, "xpsnr")
    for ref, options in ((raw, {"fps": 60}), (moving_clip, {"frames": 3})):
        assert gpuqa.compare(ref, raw, "xpsnr", **options).results[0].frames == 3


def test_an_error_shows_its_options_as_keywords_too(moving_clip, encode):
    late = encode(moving_clip, "late.y4m", "-vf trim=start_frame=2,setpts=PTS-STARTPTS")
    with pytest.raises(gpuqa.GpuqaError) as caught:
        gpuqa.compare(moving_clip, late, "psnr", shortest=True)
    assert "--offset 2" in str(caught.value) and "`offset=2` and `shortest=True`" in caught.value.__notes__[0]


@pytest.mark.parametrize("options", [{}, {"every": 3, "start": 2}, {"batch_size": 3}])
def test_threads_that_convert_their_own_frames_change_no_score(moving_clip, encode, options):
    rungs = [
        encode(moving_clip, "rung.mp4", how) for how in ("-s 48x32", "-s 72x48 -pix_fmt yuv444p10le", "")
    ]
    one, several = (
        gpuqa.compare(
            moving_clip,
            rungs,
            "psnr,ssimulacra2",
            device="cpu",
            threads=threads,
            **{"batch_size": 1} | options,
        )
        for threads in (1, 3)
    )
    for alone, pooled in zip(one.results, several.results, strict=True):
        for column, values in alone.per_frame.items():
            np.testing.assert_allclose(pooled.per_frame[column], values, 1e-6)


@pytest.mark.parametrize(
    "arguments", ["-s 66x44", "-s 1440x960", "-s 48x32 -pix_fmt yuv444p10le", "-s 66x44 -pix_fmt gbrp"]
)
def test_psnr_alone_scales_in_its_kernel_to_the_same_scores(encode, moving_clip, arguments):
    """With another metric beside it, the scaled picture is stored, and other tests hold that to swscale's."""
    other = encode(moving_clip, "other.mkv", f"-frames:v 3 -c:v ffv1 {arguments}")
    for ref, dist in ((moving_clip, other), (other, moving_clip)):
        alone, beside = (
            gpuqa.compare(ref, dist, names, frames=3).results[0] for names in ("psnr", "psnr,vqm")
        )
        assert alone.summary == {name: beside.summary[name] for name in alone.summary}
