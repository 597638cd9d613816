"""`gpuqa target`."""

import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

from gpuqa.cli import options
from gpuqa.cli.console import print_notes
from gpuqa.cli.parameters import Argument, Option
from gpuqa.cli.table_commands import assignments
from gpuqa.core.errors import GpuqaError
from gpuqa.core.output_kinds import INTERNAL, json_kind
from gpuqa.core.standard_output import is_standard_output

PROBES_NAME = "probes"
_JSON = json_kind("target", "encoder")

Metric = Annotated[
    str, Option("--metric", "-m", metavar="COLUMN", help="The score, such as vmaf, psnr_y or vmaf.p5.")
]
Tolerance = Annotated[
    float | None, Option(metavar="T", help="How far past V is close enough. Default: 0.5 VMAF, or 0.1 dB.")
]
Preset = Annotated[str | None, Option(metavar="P", help="Short for --option preset=P.")]
EncoderOptions = Annotated[
    list[str] | None, Option(metavar="KEY=V", help="An encoder option, by FFmpeg's name. May be repeated.")
]
MetricOptions = Annotated[list[str] | None, Option(metavar="METRIC.KEY=V", help="An option of the metric.")]
Limits = Annotated[str | None, Option("--range", metavar="A:B", help="Search only these settings.")]
Samples = Annotated[
    int | None, Option(metavar="N", help="Samples to probe; 0 probes the whole file. Default: by length.")
]
SampleSeconds = Annotated[float, Option(metavar="S", help="The length of a sample in seconds.")]
Verify = Annotated[bool, Option("--verify", help="Encode the whole file too, and correct the setting.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Keep the probes here, for later searches.")]


def command(
    sources: Annotated[list[Path], Argument(metavar="SRC", help="The videos to encode.")],
    encoder: Annotated[str, Option(metavar="NAME", help="Such as libx264, libx265 or libsvtav1.")],
    value: Annotated[float, Option(metavar="V", help="The score to reach.")],
    metric: Metric = "vmaf", tolerance: Tolerance = None, metric_option: MetricOptions = None,
    preset: Preset = None, option: EncoderOptions = None, limits: Limits = None,
    samples: Samples = None, sample_seconds: SampleSeconds = 10, verify: Verify = False,
    out: Out = None, json: options.JsonPath = None,
    size: options.Size = None, pix_fmt: options.PixFmt = None, fps: options.Fps = None,
    start: options.Start = 0, frames: options.Frames = None,
    crop: options.Crop = None, scale: options.Scale = None, no_film_grain: options.NoFilmGrain = False,
    ignore_alpha: options.IgnoreAlpha = False,
    jobs: options.Jobs = None, scheduler: options.Scheduler = None,
    device: options.Device = "auto", backend: options.Backend = "auto",
) -> None:  # fmt: skip
    """Find the setting at which an encoder just reaches a score."""
    from gpuqa.cli import target_output
    from gpuqa.core.folder_lock import locked
    from gpuqa.core.outputs import check_outputs, write_json
    from gpuqa.experiment.executors import choose_executor
    from gpuqa.experiment.local import pool_for
    from gpuqa.experiment.store import STORE_NAME
    from gpuqa.targeting.finding import find_settings
    from gpuqa.targeting.goal import parse_goal
    from gpuqa.targeting.probes import Prober
    from gpuqa.targeting.request import Request, make_search
    from gpuqa.targeting.results import document
    from gpuqa.targeting.samples import Sampling
    from gpuqa.video import PairingOptions

    reading = {"size": size, "pix_fmt": pix_fmt, "fps": fps, "start": start, "frames": frames}
    reading |= {"crop": crop, "scale": scale, "no_film_grain": no_film_grain, "ignore_alpha": ignore_alpha}
    PairingOptions(**reading)  # type: ignore[arg-type]  # Its errors name the flags.
    given = [*(option or ()), *([] if preset is None else [f"preset={preset}"])]
    request = Request(
        encoder,
        make_search(parse_goal(metric, value, tolerance), encoder, limits),
        assignments("--option", given, "KEY=VALUE, such as tune=film"),
        options.metric_options(metric_option or ()),
        {name: each for name, each in reading.items() if each},
        Sampling(samples, sample_seconds),
        verify,
    )
    check_outputs([(json, _JSON), (out and out / PROBES_NAME / STORE_NAME, INTERNAL)], sources)
    config = request.experiment(sources[0]).config
    with ExitStack() as stack:
        folder = out / PROBES_NAME if out else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if out:  # Between rounds too, or another search could put its plan in the store.
            stack.enter_context(locked(folder))
        local = partial(pool_for, config, backend, jobs, device)
        executor = stack.enter_context(choose_executor(scheduler, device, local, jobs=jobs))
        prober = Prober(request, folder, executor, backend)
        answers = find_settings(list(dict.fromkeys(sources)), prober, target_output.print_probe)
    print_notes(prober.notes)
    if len(answers) == 1 and answers[0].error:
        raise GpuqaError(answers[0].error)
    if json:
        write_json(json, document(request, answers), _JSON)
    target_output.print_answers(request, answers, quietly=is_standard_output(json))
    raise SystemExit(
        2 if all(each.error for each in answers) else int(not all(each.reached for each in answers))
    )
