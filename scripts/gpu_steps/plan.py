"""The steps, with the most valuable first."""

from collections.abc import Sequence
from typing import NamedTuple

from .step import OK, SKIPPED, Row, Settings, Step, why_missing

MAIN_METRICS = "psnr,ssim,vmaf"
_OTHER_METRICS = {
    "classic metrics": "sup_diff,mean_diff,ssim_ffmpeg,ms_ssim,bi_psnr,vqm",
    "VMAF's relatives": "vmaf_neg,vmaf_4k,vmaf_v1,cambi",
    "perceptual metrics": "ssimulacra2,xpsnr,psnr_hvs,ciede2000,delta_e_itp",
}
_SECONDS_TO_COMPILE_AND_CHECK = 240


class Job(NamedTuple):
    """A timed command. It is long enough to outlast its start-up, where time and disk allow that."""

    clips: tuple[str, ...]
    frames: dict[str, int]
    """For each way to run it."""
    metrics: str = MAIN_METRICS
    flags: tuple[str, ...] = ()


Y4M, TEN_BIT = ("ref.y4m", "dist.y4m"), ("ref10.y4m", "dist10.y4m")
LONG_Y4M, RUNG = "long.y4m", "rung.mp4"
ENCODES = {"crf23.mp4": 23, "crf27.mp4": 27, "crf31.mp4": 31, "crf35.mp4": 35}
JOBS = {
    "start-up": Job(Y4M, {"cpu": 2, "device": 2}),
    "H.264": Job(("ref.mp4", "crf23.mp4"), {"cpu": 2000, "device": 16_000, "nvdec": 16_000}),
    "H.264, one pass": Job(("ref.mp4", "crf23.mp4"), {"device": 3000}, flags=("--jobs", "1")),
    "Y4M": Job((LONG_Y4M, LONG_Y4M), {"cpu": 1200, "device": 6000}),
    "720p rung, VMAF": Job(("ref.mp4", RUNG), {"cpu": 2000, "device": 16_000, "nvdec": 24_000}, "vmaf"),
    "four encodes": Job(("ref.mp4", *ENCODES), {"cpu": 600, "device": 6000, "nvdec": 6000}),
}

_FIRST_NEEDS = why_missing(["torch", "numpy", "lazy-loader"])
MACHINE = Step("machine", "description", "gpu_steps.machine:describe", seconds=90, skip=_FIRST_NEEDS)


def checks(machine: Row) -> list[Step]:
    """These run side by side, and leave every kernel compiled for the timings."""
    no_av, no_nvdec = why_missing(["av"]), why_missing(["av"]) or machine["why_no_nvdec"]
    y4m = Step("clips", "Y4M", "gpu_steps.clips:make_y4m")
    h264 = Step("clips", "H.264", "gpu_steps.clips:make_h264", seconds=120, after=(y4m,), skip=no_av)
    long = Step("clips", "long Y4M", "gpu_steps.clips:make_long_y4m", seconds=120, after=(y4m,))

    def check(section: str, name: str, function: str, *given: object, after: Sequence[Step] = (),
              skip: str | None = None) -> Step:  # fmt: skip
        return Step(
            section, name, f"gpu_steps.{function}", given, _SECONDS_TO_COMPILE_AND_CHECK, (*after,), skip
        )

    def scores(command: str, name: str, clips: Sequence[str], metrics: str, *after: Step,
               nvdec: bool = False) -> Step:  # fmt: skip
        needs_av = h264 in after or command == "batch"  # A batch's workers load it whatever they read.
        skip = no_nvdec if nvdec else no_av if needs_av else None
        skip = skip or why_missing(sorted({"numba", machine["backend"]}))
        return check(command, name, f"scores:check_{command}", clips, metrics, nvdec, after=after, skip=skip)

    main, encodes = scores("compare", "Y4M", Y4M, MAIN_METRICS, y4m), ("ref.mp4", *ENCODES, RUNG)
    kernels = [check("kernels", name, "kernels:check_kernel", name) for name in machine["kernels"]]
    return [
        *(y4m, main, h264, long),
        scores("compare", "H.264", encodes, MAIN_METRICS, h264, main),
        scores("compare", "H.264, NVDEC", encodes, MAIN_METRICS, h264, main, nvdec=True),
        check("compare", "segments", "scores:check_segments", encodes[::5], after=(h264, main), skip=no_av),
        *kernels,
        check("modifications", "all", "modifications:check_modifications"),
        scores("batch", "Y4M", (*Y4M, Y4M[0]), MAIN_METRICS, y4m, main),
        scores("batch", "H.264", encodes, MAIN_METRICS, h264, main),
        scores("batch", "H.264, NVDEC", encodes, MAIN_METRICS, h264, main, nvdec=True),
        scores("compare", "10-bit Y4M", TEN_BIT, "psnr,ssim", y4m),
        *(scores("compare", name, Y4M, metrics, y4m) for name, metrics in _OTHER_METRICS.items()),
    ]


def timings(settings: Settings, machine: Row, rows: Sequence[Row]) -> list[Step]:
    """These run one at a time. A kernel that failed its check is left out, since it might crash the rest."""
    sound = {row["name"] for row in rows if row["section"] == "kernels" and row["status"] in (OK, SKIPPED)}
    arguments = machine["kernels"], sorted(sound)
    kernels = Step("kernel speed", "all", "gpu_steps.kernels:time_kernels", arguments, 90)

    def command(job: str, way: str) -> Step:
        label = {"cpu": "CPU", "device": settings.device, "nvdec": "NVDEC"}[way]
        label = "rehearsed" if way == "device" and settings.is_rehearsal else label
        backend = "numba" if way == "cpu" else machine["backend"]
        skip = why_missing([*["av"] * JOBS[job].clips[0].endswith(".mp4"), backend])
        skip = skip or (machine["why_no_nvdec"] if way == "nvdec" else None)
        return Step(
            "command speed", f"{job}, {label}", "gpu_steps.commands:time_command", (job, way), 70, skip=skip
        )

    def both(job: str) -> list[Step]:
        return [command(job, "cpu"), command(job, "device")]

    return [
        kernels,
        *(*both("start-up"), *both("H.264"), command("H.264", "nvdec"), command("H.264, one pass", "device")),
        *(*both("720p rung, VMAF"), command("720p rung, VMAF", "nvdec"), *both("Y4M")),
        *(*both("four encodes"), command("four encodes", "nvdec")),
    ]
