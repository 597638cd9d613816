"""From the names of metrics and a format to the passes that compute them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.backends.choice import Samples, candidate_backends, choose_kernels
from gpuqa.metrics.catalog import METRICS, PSNR
from gpuqa.metrics.interface import Column, Metric, Options, Plane, PlaneMetric, StreamMetric
from gpuqa.metrics.passes import Pass
from gpuqa.video.format import VideoFormat

# The pool holds two pairs of frames for each worker. Past this, workers share out each frame instead.
_BYTES_IN_FLIGHT = 1 << 29


@dataclass(frozen=True)
class Request:
    """A metric with its checked options, and the planes that it will score."""

    metric: Metric
    options: Options
    planes: tuple[str, ...]

    @property
    def columns(self) -> tuple[Column, ...]:
        metric = self.metric
        return metric.columns_of(self.planes) if isinstance(metric, PlaneMetric) else metric.columns


def check_requests(
    names: Iterable[str], video_format: VideoFormat, options: Mapping[str, Options], planes: str
) -> tuple[list[Request], list[str]]:
    """The requests, and notes on whatever is left out. Refuses all that cannot be computed."""
    metrics = [METRICS.get(name) for name in dict.fromkeys(names)]
    if not metrics:
        raise GpuqaError("no metric is named; give at least one, such as psnr")
    if not set(planes) <= set("yuv") or not set(planes) & set(video_format.plane_names):
        raise GpuqaError(f"cannot score the planes {planes!r} of {video_format}; give y, or more of yuv")
    unused = [name for name in options if METRICS.get(name) not in metrics]
    notes = [f"the options of {name} have no effect, since it is not among the metrics" for name in unused]
    requests = [
        _request(metric, metric.resolve_options(options.get(metric.name, {})), video_format, planes, notes)
        for metric in metrics
    ]
    _refuse_clashes(requests)
    return requests, notes


def _request(
    metric: Metric, options: Options, video_format: VideoFormat, planes: str, notes: list[str]
) -> Request:
    if not isinstance(metric, PlaneMetric | StreamMetric):
        raise GpuqaError(f"metric {metric.name!r} is neither a PlaneMetric nor a StreamMetric; repair it")
    shapes = dict(zip(video_format.plane_names, video_format.plane_shapes, strict=True))
    wanted = ["y"]
    if isinstance(metric, PlaneMetric):
        wanted = [name for name in shapes if name in metric.planes and name in planes]
        if not wanted:
            only = "".join(metric.planes)
            raise GpuqaError(f"{metric.name} scores only {only}; add that plane, or leave the metric out")
    least = metric.least_side(options)
    fitting = tuple(name for name in wanted if min(shapes[name]) >= least)
    needs = f"{metric.name} needs at least {least}x{least} samples"
    if not fitting:
        height, width = shapes[wanted[0]]
        raise GpuqaError(f"{needs}, but the picture is {width}x{height}; leave it out, or use larger video")
    if len(fitting) < len(wanted):
        height, width = shapes[wanted[-1]]
        notes.append(f"{needs} and the chroma planes are {width}x{height}, so it scores luma alone")
    return Request(metric, options, fitting)


def _refuse_clashes(requests: Sequence[Request]) -> None:
    owners: dict[str, str] = {}
    first_users: dict[str, tuple[PlaneMetric, Options]] = {}
    for request in requests:
        metric = request.metric
        for column in request.columns:
            if (owner := owners.setdefault(column.name, metric.name)) != metric.name:
                raise GpuqaError(f"{owner} and {metric.name} both give {column.name}; leave one out")
        if isinstance(metric, PlaneMetric):
            first, options = first_users.setdefault(metric.operation, (metric, request.options))
            if first.measure is not metric.measure or options != request.options:
                raise GpuqaError(
                    f"{first.name} and {metric.name} share the operation {metric.operation!r} but not its "
                    "definition and options; leave one out"
                )


def needs_range_check(video_format: VideoFormat) -> bool:
    """Whether the storage can hold samples above the peak, which the `differences` pass then looks for."""
    return video_format.bits not in (8, 16)


def plan_passes(
    requests: Sequence[Request], video_format: VideoFormat, samples: Samples, backend: str, threads: int
) -> tuple[list[Pass], int]:
    """The passes over each plane, and how many workers should run them."""
    backends = candidate_backends(backend, samples.device)
    chosen = []
    for index, name in enumerate(video_format.plane_names):
        users = [request for request in requests if name in request.planes]
        wanted = [(user.metric, user.options) for user in users if isinstance(user.metric, PlaneMetric)]
        if users and needs_range_check(video_format):
            wanted.append((PSNR, {}))
        options = {metric.operation: given for metric, given in wanted}
        for choice in choose_kernels(wanted, backends, samples):
            merged = {key: value for each in choice.kernel.operations for key, value in options[each].items()}
            chosen.append((choice, index, merged))

    workers = 1
    if samples.device.type == "cpu" and chosen and all(choice.backend.concurrent for choice, *_ in chosen):
        workers = max(1, min(threads, _BYTES_IN_FLIGHT // (4 * video_format.frame_bytes)))
    shapes, share = video_format.plane_shapes, -(-threads // workers)
    passes = [
        Pass(choice, index, Plane(*shapes[index], video_format.peak, merged, share))
        for choice, index, merged in chosen
    ]
    return passes, workers
