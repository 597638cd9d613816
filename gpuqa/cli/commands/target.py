"""`gpuqa target`."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_notes
from gpuqa.cli.table_commands import assignments
from gpuqa.core import INTERNAL, GpuqaError, is_standard_output, json_kind

PROBES_NAME = "probes"
_JSON = json_kind("target", "encoder")


@click.argument(
    "sources", nargs=-1, required=True, type=options.PATH, metavar="SRC...", help="The videos to encode."
)
@click.option("--encoder", required=True, metavar="NAME", help="Such as libx264, libx265 or libsvtav1.")
@click.option("--value", type=float, required=True, metavar="V", help="The score to reach.")
@click.option(
    "--metric", "-m", default="vmaf", metavar="COLUMN", help="The score, such as vmaf, psnr_y or vmaf.p5."
)
@click.option(
    "--tolerance",
    type=float,
    metavar="T",
    help="How far past V is close enough. Default: 0.5 VMAF, or 0.1 dB.",
)
@options.metric_option
@click.option("--preset", metavar="P", help="Short for --option preset=P.")
@click.option(
    "--option", multiple=True, metavar="KEY=V", help="An encoder option, by FFmpeg's name. May be repeated."
)
@click.option("--range", "limits", metavar="A:B", help="Search only these settings.")
@click.option(
    "--samples", type=int, metavar="N", help="Samples to probe; 0 probes the whole file. Default: by length."
)
@click.option(
    "--sample-seconds", type=float, default=10, metavar="S", help="The length of a sample in seconds."
)
@click.option("--verify", is_flag=True, help="Encode the whole file too, and correct the setting.")
@options.out_folder("Keep the probes here, for later searches.", required=False)
@options.json
@options.pairing(
    "size", "pix_fmt", "fps", "start", "frames", "crop", "scale", "no_film_grain", "ignore_alpha"
)
@options.together(options.jobs, options.scheduler, options.device, options.backend, options.overwrite)
def command(
    sources: Sequence[Path], encoder: str, value: float, metric: str, tolerance: float | None,
    metric_option: Sequence[str], preset: str | None, option: Sequence[str], limits: str | None,
    samples: int | None, sample_seconds: float, verify: bool, out: Path | None, json: Path | None,
    jobs: int | None, scheduler: str | None, device: str, backend: str, **reading: Any,
) -> None:  # fmt: skip
    """Find the setting at which an encoder just reaches a score."""
    from gpuqa.cli import target_output
    from gpuqa.core import check_outputs, write_json
    from gpuqa.jobs import open_executor
    from gpuqa.points import worker_modules
    from gpuqa.targeting import (
        STORE_NAME,
        Prober,
        Request,
        Sampling,
        answers_json,
        find_settings,
        make_search,
        open_probes,
        parse_goal,
    )

    options.pairing_options(reading)  # Its errors name the flags.
    given = [*option, *([] if preset is None else [f"preset={preset}"])]
    request = Request(
        encoder,
        make_search(parse_goal(metric, value, tolerance), encoder, limits),
        assignments("--option", given, "KEY=VALUE, such as tune=film"),
        options.metric_options(metric_option),
        {name: value for name, value in reading.items() if value},
        Sampling(samples, sample_seconds),
        verify,
    )
    check_outputs([(json, _JSON), (out and out / PROBES_NAME / STORE_NAME, INTERNAL)], sources)
    modules = worker_modules([request.goal.metric], (), backend, device)
    with ExitStack() as stack:
        folder = out / PROBES_NAME if out else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store = stack.enter_context(open_probes(folder))
        prober = Prober(
            request, store, stack.enter_context(open_executor(scheduler, device, modules, jobs)), backend
        )
        answers = find_settings(list(dict.fromkeys(sources)), prober, target_output.print_probe)
    print_notes(store.notes)
    if len(answers) == 1 and answers[0].error:
        raise GpuqaError(answers[0].error)
    if json:
        write_json(json, answers_json(request, answers), _JSON)
    target_output.print_answers(request, answers, quietly=is_standard_output(json))
    raise SystemExit(
        2 if all(answer.error for answer in answers) else int(not all(answer.reached for answer in answers))
    )
