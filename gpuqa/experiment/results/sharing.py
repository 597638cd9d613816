"""A run without what its report and tables must not give away when they are mailed."""

import socket
from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass, replace
from typing import Any

import pandas as pd

from gpuqa.experiment.results.experiment_text import experiment_keys, toml_text
from gpuqa.experiment.results.masking import MASK, Masker, is_secret
from gpuqa.experiment.run_info import RunInfo
from gpuqa.experiment.store.reader import StoredRun

_NAMES = ("codec", "preset", "sequence", "class")


def shareable(run: StoredRun) -> StoredRun:
    """Only the machines' names stay, to tell them apart when runs are merged; see `machine_labels`."""
    info, keys = run.info, experiment_keys(run.info)
    hosts = [socket.gethostname(), *(machine.get("host", "") for machine in info.machines.values())]
    masker = Masker(_experiment_folder(keys, info), hosts)
    _learn(masker, "", [keys, *({"command": codec.command} | codec.options for codec in info.codecs)])
    _learn(masker, "", [run.directory.absolute(), *(sequence.path for sequence in info.sequences.values())])

    points = run.points
    names = _distinct(masker.name, [name for key in _NAMES if key in points for name in points[key].unique()])
    texts = {key: _recoded(points[key], names.__getitem__) for key in _NAMES if key in points}
    texts |= {key: _recoded(points[key], masker.text) for key in ("error", "note")}

    def clean(text: str) -> str:
        return names[text] if text in names else masker.text(text)

    machines = {
        name: _cleaned({key: fact for key, fact in facts.items() if key not in ("name", "host")}, masker.text)
        for name, facts in info.machines.items()
    }
    private = "sequences", "codecs", "grid", "notes", "versions", "metric_settings"
    info = replace(
        info,
        name=masker.name(info.name),
        reference=clean(info.reference),
        machines=machines,
        config_text=toml_text(_cleaned(keys, clean)),
        **{name: _cleaned(getattr(info, name), clean, names) for name in private},
    )
    return replace(run, info=info, points=points.assign(**texts))


def machine_labels(run: StoredRun) -> dict[str, str]:
    """What to call each machine instead of by its host: "machine 1 (AMD EPYC)"."""
    names = filter(None, dict.fromkeys([*run.info.machines, *run.points["machine"].cat.categories]))
    cpus = {name: run.info.machines.get(name, {}).get("cpu") for name in names}
    return {
        name: f"machine {number}" + (f" ({cpu})" if cpu else "")
        for number, (name, cpu) in enumerate(cpus.items(), 1)
    }


def _experiment_folder(keys: dict[str, Any], info: RunInfo) -> str | None:
    """The store has each clip's path both as written and in full, and the difference is the folder."""
    for written in (str(sequence.get("path")).removeprefix("./") for sequence in keys.get("sequences", ())):
        for sequence in info.sequences.values():
            if sequence.path.replace("\\", "/").endswith("/" + written.replace("\\", "/")):
                return sequence.path[: -len(written) - 1]
    return None


def _learn(masker: Masker, name: str, value: Any) -> None:
    if isinstance(value, dict):
        for key, item in value.items():
            _learn(masker, key, item)
    elif isinstance(value, list) and name in ("command", "decoder"):
        masker.learn_command(list(map(str, value)))
    elif isinstance(value, list):
        for item in value:
            _learn(masker, name, item)
    else:
        masker.learn(name, str(value))


def _cleaned(value: Any, clean: Callable[[str], str], keys: dict[str, str] | None = None) -> Any:
    """A copy with every string cleaned, and with dictionaries' keys renamed as in `keys`."""
    if is_dataclass(value) and not isinstance(value, type):
        own = {field.name: _cleaned(getattr(value, field.name), clean, keys) for field in fields(value)}
        return replace(value, **own)
    if isinstance(value, dict):
        return {
            (keys or {}).get(key, key): MASK
            if isinstance(item, int) and is_secret(key, str(item))
            else _cleaned(item, clean, keys)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_cleaned(item, clean, keys) for item in value]
    return clean(value) if isinstance(value, str) else value


def _distinct(clean: Callable[[str], str], names: Iterable[str]) -> dict[str, str]:
    """Two names that become alike, such as two folders' `clip.y4m`, are told apart by a number."""
    cleaned = {name: clean(name) for name in names}
    taken = {name for name, new in cleaned.items() if new == name}
    for name, new in cleaned.items():
        if new != name:
            cleaned[name] = f"{new} ({len(taken) + 1})" if new in taken else new
            taken.add(cleaned[name])
    return cleaned


def _recoded(column: pd.Series, clean: Callable[[str], str]) -> pd.Categorical:
    used = column.astype("category").cat.remove_unused_categories().array
    codes, texts = pd.factorize(pd.Index([clean(text) for text in used.categories]))
    return pd.Categorical.from_codes(codes[used.codes], texts)
