"""Use cases: groups of sequences with their own bitrates, presets and least speed."""

from gpuqa.core import GpuqaError, about, unknown_name
from gpuqa.experiment.config.schema import Config, UseCaseConfig
from gpuqa.experiment.run_info import ANY_PRESET, Rates, UseCaseInfo
from gpuqa.points import RateKind
from gpuqa.video import VideoFormat, parse_size

# Those of the MSU codec comparison of 2006, with its least speeds.
READY_MADE = {
    "videoconference": UseCaseConfig(
        bitrates=[30, 50, 100, 200, 300],
        least_speed={"high_speed": 70, "high_quality": 30},
        speed_bitrate=200,
        speed_size="cif",
    ),
    "movies": UseCaseConfig(
        bitrates=[500, 700, 900, 1100, 1400, 1600, 2000],
        least_speed={"high_speed": 10, "high_quality": 4, "two_passes": 1},
        speed_bitrate=750,
        speed_size="4cif",
    ),
    "hdtv": UseCaseConfig(
        bitrates=[1000, 2000, 3000, 4000, 6000, 8000, 10000],
        least_speed={ANY_PRESET: 0.4},
        speed_bitrate=3000,
        speed_size="1080p",
    ),
}


def all_presets(config: Config) -> list[str]:
    """Every codec's presets in the order written; or the one nameless preset."""
    return list(dict.fromkeys(name for codec in config.codecs.values() for name in codec.presets)) or [""]


def choose_use_case(named: str | None, config: Config, video_format: VideoFormat) -> str:
    if named == "auto":
        pixels = video_format.width * video_format.height
        return "videoconference" if pixels <= 352 * 288 else "movies" if pixels <= 1024 * 576 else "hdtv"
    if named and named not in READY_MADE | config.use_cases:
        raise unknown_name("use case", named, ["auto", *READY_MADE | config.use_cases])
    return named or ""


def bitrates_of(use_case: str, config: Config) -> list[float]:
    return _merged(use_case, config).bitrates or config.bitrates or []


def rates_of(use_case: str, config: Config) -> Rates | None:
    bitrates = bitrates_of(use_case, config)
    return Rates(RateKind.BITRATE, tuple(bitrates)) if bitrates else config.rates


def resolve_use_cases(config: Config, used: list[str], notes: list[str]) -> dict[str, UseCaseInfo]:
    resolved = {}
    for name in dict.fromkeys(filter(None, (*used, *config.use_cases))):
        with about(f"use_cases.{name}"):
            resolved[name] = _resolve(name, config, notes)
        if name not in used:
            notes.append(f"no sequence has use_case = {name!r}, so that use case is left out")
    return {name: case for name, case in resolved.items() if name in used}


def _merged(name: str, config: Config) -> UseCaseConfig:
    """A table in the file changes only those keys of a ready-made use case that it has."""
    own = config.use_cases.get(name, UseCaseConfig())
    return READY_MADE.get(name, own).model_copy(update=own.model_dump(exclude_unset=True))


def _resolve(name: str, config: Config, notes: list[str]) -> UseCaseInfo:
    own, case = config.use_cases.get(name, UseCaseConfig()), _merged(name, config)
    presets = case.presets or all_presets(config)
    for named, known in ((presets, all_presets(config)), (own.least_speed, [*presets, ANY_PRESET])):
        for preset in (name for name in named if name not in known):
            if not any(known):
                raise GpuqaError(f"names the preset {preset!r}, but no codec has presets; add them")
            raise unknown_name("preset", preset, filter(None, known))
    least_speed = {key: speed for key, speed in case.least_speed.items() if key in (*presets, ANY_PRESET)}
    if case.least_speed and not least_speed:
        notes.append(
            f"{name} sets minimum speeds for the presets {', '.join(case.least_speed)}; no codec has those"
        )
    bitrates = bitrates_of(name, config)
    size = own.speed_size if own.least_speed else case.speed_size  # The user's own speed is for their clips.
    return UseCaseInfo(
        bitrates=bitrates,
        presets=presets,
        least_speed=least_speed,
        speed_kbps=case.speed_bitrate or (bitrates[len(bitrates) // 2] if bitrates else None),
        speed_size=size and "{}x{}".format(*parse_size(size)),
        bitrate_range=(case.bitrate_range[0], case.bitrate_range[1]) if case.bitrate_range else None,
    )
