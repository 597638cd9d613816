"""The data that models are tried on: every macroblock at every quantiser."""

import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from gpuqa.core import GpuqaError, Kind, StrPath, atomic_path
from gpuqa.rdmodels.interface import CEILING, QUANTISERS, Block

FORMAT_VERSION = 1
MACROBLOCK_FILE = Kind("macroblock data from gpuqa rdmodels", rb"(?s)\APK.{28}format_version\.npy")
FRAME_TYPES = ("I", "P", "B")
MOST_MACROBLOCKS = 2_000_000
PLACES = ("frame", "row", "column")
BY_QUANTISER = ("bits", "distortion", "rho")
LARGEST_VALUES = {
    **dict.fromkeys(PLACES, 2**31),
    **dict.fromkeys(("variance", "bits", "distortion"), CEILING),
    "rho": 1,
}


@dataclass(frozen=True, eq=False)
class MacroblockTable:
    """One entry for each macroblock, by frame, row and column.

    `bits`, `distortion` (mean squared error) and `rho` are [macroblocks, 31]; the rest are [macroblocks].
    """

    frame: np.ndarray
    frame_type: np.ndarray
    row: np.ndarray
    column: np.ndarray
    variance: np.ndarray
    bits: np.ndarray
    distortion: np.ndarray
    rho: np.ndarray

    def __post_init__(self) -> None:
        count = np.size(self.frame)
        if not 0 < count <= MOST_MACROBLOCKS:
            raise GpuqaError(f"has {count:,} macroblocks; give from 1 to {MOST_MACROBLOCKS:,}")
        for name, array in self._arrays().items():
            object.__setattr__(self, name, _checked(name, np.asarray(array), count))
        frames, rows, columns = (np.diff(getattr(self, name)) for name in PLACES)
        if (np.where(frames, frames, np.where(rows, rows, columns)) <= 0).any():
            raise GpuqaError("macroblocks repeat or are out of order; sort them by frame, row and column")
        if (mixed := (frames == 0) & (self.frame_type[1:] != self.frame_type[:-1])).any():
            raise GpuqaError(f"frame {self.frame[mixed.argmax()]} has two frame types; give each frame one")

    def _arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, chosen: np.ndarray | slice) -> Self:
        return type(self)(**{name: array[chosen] for name, array in self._arrays().items()})

    @classmethod
    def join(cls, tables: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(table._arrays().values() for table in tables), strict=True)))

    def by_type(self) -> dict[str, Self]:
        return {kind: self[chosen] for kind in FRAME_TYPES if (chosen := self.frame_type == kind).any()}

    def frame_sizes(self) -> np.ndarray:
        """The number of macroblocks in each frame."""
        return np.unique(self.frame, return_counts=True)[1]

    def blocks(self) -> Iterator[Block]:
        known = (self.frame, self.frame_type, self.row, self.column, self.variance)
        return map(Block, *(array.tolist() for array in known), self.rho)

    def save(self, path: StrPath) -> None:
        """Write it as `.npz`, which `gpuqa rdmodels` takes as a source."""
        with atomic_path(path, MACROBLOCK_FILE) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, format_version=FORMAT_VERSION, **self._arrays())

    @classmethod
    def load(cls, path: StrPath) -> Self:
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as archive:  # noqa: PTH123 - any path-like
                _check_archive(archive, [field.name for field in fields(cls)])
                return cls(*(archive[field.name] for field in fields(cls)))
        except GpuqaError as error:
            raise GpuqaError(f"{path}: {error}") from None
        except OSError as error:
            raise GpuqaError(f"{path}: cannot be read ({error.strerror or error}); check the path") from None
        except (
            ValueError,
            EOFError,
            MemoryError,
            NotImplementedError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise GpuqaError(
                f"{path}: is not a complete macroblock file ({error}); generate it again"
            ) from None


def _check_archive(archive: np.lib.npyio.NpzFile, names: list[str]) -> None:
    version = np.asarray(archive["format_version"]).tolist() if "format_version" in archive else None
    if version is not None and version != FORMAT_VERSION:
        raise GpuqaError(
            f"has format version {version!r}, and this gpuqa reads {FORMAT_VERSION}; upgrade gpuqa"
        )
    if missing := [name for name in ("format_version", *names) if name not in archive]:
        raise GpuqaError(f"has no array {missing[0]!r}; write it with MacroblockTable.save")
    largest = max(member.file_size for member in archive.zip.infolist()) if archive.zip else 0
    if largest > MOST_MACROBLOCKS * 8 * (len(QUANTISERS) + 1):
        raise GpuqaError(f"holds more than {MOST_MACROBLOCKS:,} macroblocks; save fewer frames")


def _checked(name: str, array: np.ndarray, count: int) -> np.ndarray:
    """A read-only array of the right type, so that no plug-in can change the data for the next."""
    shape = (count, len(QUANTISERS)) if name in BY_QUANTISER else (count,)
    if array.shape != shape:
        raise GpuqaError(f"{name} has the shape {array.shape}; give {shape}")
    if name == "frame_type":
        if array.dtype.kind != "U" or not np.isin(array, FRAME_TYPES).all():
            raise GpuqaError(f"frame_type has unknown values; use {', '.join(FRAME_TYPES)}")
        array = array.view()
    else:
        if array.dtype.kind not in "iuf" or out_of_range(name, array).any():
            raise GpuqaError(f"{name} has values out of range; give {allowed_values(name)}")
        array = array.astype(np.int64 if name in PLACES else np.float64, copy=False).view()
    array.setflags(write=False)
    return array


def out_of_range(name: str, values: np.ndarray) -> np.ndarray:
    outside = ~((values >= 0) & (values <= LARGEST_VALUES[name]))
    return outside | (values != np.round(values)) if name in PLACES else outside


def allowed_values(name: str) -> str:
    return "a whole number from 0" if name in PLACES else f"a number from 0 to {LARGEST_VALUES[name]}"
