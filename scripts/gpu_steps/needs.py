"""The packages that only some metrics need."""

from .step import Row, skipped, why_missing

_PACKAGES = {
    **dict.fromkeys(["vmaf", "vmaf_neg", "vmaf_4k", "vmaf_v1"], "ffmpeg-quality-metrics"),
    **dict.fromkeys(["ssimulacra2", "delta_e_itp"], "kornia"),
}


def why_metric_cannot_run(name: str) -> str | None:
    return why_missing([_PACKAGES[name]] if name in _PACKAGES else [])


def usable_metrics(metrics: str) -> tuple[str, list[Row]]:
    """Those that can run, with commas, and a row for each of the others."""
    reasons = {name: why_metric_cannot_run(name) for name in metrics.split(",")}
    left_out = [{"name": name} | skipped(why) for name, why in reasons.items() if why]
    return ",".join(name for name, why in reasons.items() if not why), left_out
