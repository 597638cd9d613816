"""A comparison as text for a terminal."""

from gpuqa.cli.console import print_line, print_table, printable
from gpuqa.core import counted
from gpuqa.metrics import Column, headline_statistic, main_columns
from gpuqa.scoring import Comparison, Result

_STATISTICS = ("mean", "harmonic_mean", "min", "p5", "median", "max", "std", "global")
_BETTER = {"higher": "higher", "lower": "lower", "zero": "nearer 0"}


def print_scores(comparison: Comparison) -> None:
    """Every column for one distorted video; for several, a row of means for each."""
    if not comparison.is_one_video:
        print_line(f"reference  {printable(comparison.reference_path)} ({comparison.reference_format})")
    if len(comparison.results) == 1:
        _print_details(comparison.results[0], comparison.columns)
    else:
        _print_means(comparison)
    print_line(
        f"\nran on {comparison.device}: {', '.join(_how(comparison, name) for name in comparison.backends)}"
    )


def _how(comparison: Comparison, metric: str) -> str:
    model = comparison.settings.get(metric, {}).get("model")
    return f"{metric} ({comparison.backends[metric]}{f', {printable(str(model))}' if model else ''})"


def _print_details(result: Result, columns: tuple[Column, ...]) -> None:
    frames = f"{counted(result.frames, 'frame')} scored"
    size = f", {result.bits_per_pixel:.3f} bits/pixel" if result.bits_per_pixel else ""
    stream = f"{result.codec}, {result.bitrate_kbps:,.1f} kbit/s{size}"
    print_line(f"distorted  {printable(result.path)} ({stream}), {frames}\n")
    shown = [name for name in _STATISTICS if any(name in pooled for pooled in result.summary.values())]
    if not any(column.name.startswith("vmaf") for column in columns):  # Where people quote it.
        shown = [name for name in shown if name != "harmonic_mean"]
    rows = (
        [_title(column), _BETTER[column.direction], *(_cell(result, column, name) for name in shown)]
        for column in columns
    )
    print_table(["column", "better", *(name.removesuffix("_mean") for name in shown)], rows, text_columns=2)


def _cell(result: Result, column: Column, statistic: str) -> str:
    """A mean that capped frames lift gives way to `global`."""
    if statistic == "mean" and headline_statistic(result.summary.get(column.name, {})) == "global":
        return f"{_number(result, column, 'global')} (global)"
    return _number(result, column, statistic)


def _print_means(comparison: Comparison) -> None:
    columns = main_columns(comparison.columns)
    sizes = ["bits/pixel"] * any(result.bits_per_pixel for result in comparison.results)
    statistics = {
        column: headline_statistic(*(result.summary.get(column.name, {}) for result in comparison.results))
        for column in columns
    }
    rows = (
        [
            result.path,
            f"{result.frames:,}",
            f"{result.bitrate_kbps:,.1f}",
            *(f"{result.bits_per_pixel:.3f}" if result.bits_per_pixel else "" for _ in sizes),
            *(_number(result, column, statistics[column]) for column in columns),
        ]
        for result in comparison.results
    )
    exception = ", except where it says global" * ("global" in statistics.values())
    print_line(f"means over frames{exception}; --json and --csv have every column\n")
    titles = [
        _title(column) + " global" * (statistic == "global") for column, statistic in statistics.items()
    ]
    print_table(["distorted", "frames", "kbit/s", *sizes, *titles], rows)


def _title(column: Column) -> str:
    return f"{column.name} (dB)" if column.unit == "dB" else column.name


def _number(result: Result, column: Column, statistic: str) -> str:
    pooled = result.summary.get(column.name, {})
    if statistic not in pooled:
        return ""
    return f"{pooled[statistic]:.{6 if not column.unit and abs(pooled['max']) <= 1 else 3}f}"
