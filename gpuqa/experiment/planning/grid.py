"""A grid of encoder options, as the combinations to run."""

import math
from collections.abc import Iterator

from gpuqa.analysis import balanced_fraction, full_grid
from gpuqa.core import GpuqaError
from gpuqa.encoders import flatten_options, merge_options
from gpuqa.experiment.config.schema import GridConfig
from gpuqa.experiment.run_info import GridInfo

MAX_COMBINATIONS = 200_000

Options = dict[str, str]


def choose_combinations(grid: GridConfig) -> GridInfo:
    _refuse_overlaps(grid)
    levels = {option: list(by_name) for option, by_name in grid.options.items()}
    counts = [len(names) for names in levels.values()]
    full_size = math.prod(counts)
    if min(grid.fraction or full_size, full_size) > MAX_COMBINATIONS:
        raise GpuqaError(f"has {full_size:,} combinations; set a `fraction` of at most {MAX_COMBINATIONS:,}")
    design = balanced_fraction(counts, grid.fraction, seed=grid.seed) if grid.fraction else full_grid(counts)

    def name_of(indexes: list[int]) -> str:
        chosen = (
            f"{option}={names[at]}" for (option, names), at in zip(levels.items(), indexes, strict=True)
        )
        return f"{grid.codec}[{','.join(chosen)}]"

    return GridInfo(grid.codec, levels, {name_of(row): row for row in design.tolist()}, full_size)


def combination_options(grid: GridConfig, info: GridInfo) -> Iterator[tuple[str, Options]]:
    layers = [[_placed(grid, level) for level in levels.values()] for levels in grid.options.values()]
    for name, indexes in info.combinations.items():
        yield name, merge_options(*(levels[at] for levels, at in zip(layers, indexes, strict=True)))


def covering_combinations(info: GridInfo) -> set[str]:
    """A few that use every level between them, so that checking these finds any misspelt option."""
    first_users: dict[tuple[int, int], str] = {}
    for name, indexes in info.combinations.items():
        for level in enumerate(indexes):
            first_users.setdefault(level, name)
    return set(first_users.values())


def _placed(grid: GridConfig, level: Options) -> Options:
    if grid.within is None:
        return level
    return {grid.within: ":".join(f"{name}={value}" for name, value in level.items())}


def _refuse_overlaps(grid: GridConfig) -> None:
    """Either fault would show in the regression as an option with no effect."""
    owners: dict[str, str] = {}
    for option, levels in grid.options.items():
        flat = {name: flatten_options(_placed(grid, level)) for name, level in levels.items()}
        for name, settings in flat.items():
            if (twin := next(other for other in flat if flat[other] == settings)) != name:
                raise GpuqaError(f"the levels {twin!r} and {name!r} of {option} are the same; remove one")
            for key in (key for key in settings if not key.endswith(("flags", "flags2"))):
                if (owner := owners.setdefault(key, option)) != option:
                    raise GpuqaError(f"{owner} and {option} both set {key!r}; make them one option")
