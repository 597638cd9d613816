"""The frames of the probes, in integer arithmetic on the 16-bit scale."""

from bisect import bisect

import torch

from gpuqa.modify.generator import derive_key, storage_dtype, words_at
from gpuqa.modify.motion import grain, white_noise
from gpuqa.modify.probe_layout import CUTS, LEAST_PROBE_SIDE, STRETCH_FRAMES
from gpuqa.video import FrameBatch, sample_dtype

_TILE = 64
_REACH = 12  # A tile lies up to this many samples from its place, so it can move twice as far in a frame.
_FLAT_FRAMES = 6  # Were they to last the whole clip, the first frame would settle their quality.
_GREY = 128 << 8
_TEXTURE, _BUSY = 16, 64  # In sixteenths of the strength of `grain`, whose deviation is 10 levels in 255.
_LIGHT, _HEAVY = 4, 48  # In 256ths of full noise, for deviations of 1 and 14 levels.


class Picture:
    """One frame of a source. Each probe is the method of its name, which gives a frame of one of its clips.

    Only the motion probe moves. The others are made hard by noise that is new in each frame, which no search
    can follow, so that a weak search is not blamed on another part.
    """

    def __init__(self, source: FrameBatch, seed: int, excerpt: int) -> None:
        self._format, self._device = source.format, source.device
        self._seed = derive_key(seed, "excerpt", excerpt)
        plain, *self._chroma = (
            (plane[0].view(storage_dtype(self._format)).int() & self._format.peak) << (16 - self._format.bits)
            for plane in source.planes
        )
        # With this, even a black frame has something to follow.
        self._luma = plain + self._grain(_TEXTURE, "texture")
        self._faint = (plain + 3 * _GREY) // 4  # So that the first frame does not take most of the bits.
        height, width = self._luma.shape
        self._rows = torch.arange(height, device=self._device).unsqueeze(1)
        self._columns = torch.arange(width, device=self._device)
        self._tile = _TILE if min(height, width) >= 2 * _TILE else LEAST_PROBE_SIDE // 2

    def motion_search(self, frame: int, clip: int) -> FrameBatch:
        """Tiles that jump about on their own, since an encoder can predict a steady pan without searching.

        B-frames and more references also gain from what the tiles uncover. So the second control uncovers as
        much of two still pictures, with edges that jump.
        """
        noise = self._noise(_LIGHT, frame)
        if clip == 1:
            return self._frame(self._luma + noise, self._chroma)
        tiles = self._rows // self._tile * len(self._columns) + self._columns // self._tile
        lots = torch.arange(len(self._columns) * (len(self._rows) // self._tile + 1), device=self._device)
        down, across = (
            (words_at(derive_key(self._seed, axis, frame), lots) % (2 * _REACH + 1) - _REACH)[tiles]
            for axis in "yx"
        )
        rows = (self._rows + down).clamp_(0, len(self._rows) - 1)
        columns = (self._columns + across).clamp_(0, len(self._columns) - 1)
        luma, chroma = self._luma, self._chroma
        if clip == 0:
            x_shift, y_shift = self._format.chroma_shift
            sited = slice(None, None, 1 << y_shift), slice(None, None, 1 << x_shift)
            luma = luma[rows, columns]
            chroma = [plane[rows[sited] >> y_shift, columns[sited] >> x_shift] for plane in chroma]
        else:
            luma = torch.where((rows // self._tile + columns // self._tile) % 2 == 0, luma, luma.flip(0, 1))
        return self._frame(luma + noise, chroma)

    def scene_changes(self, frame: int, clip: int) -> FrameBatch:
        """Each cut mirrors the picture, gives it another texture, and turns it from dark to light or back."""
        scene = bisect(CUTS, frame) if clip == 0 else 0
        luma, *chroma = (plane.flip(((), (1,), (0,), (0, 1))[scene]) for plane in (self._luma, *self._chroma))
        luma = luma // 3 + ((150 if scene % 2 else 20) << 8) + self._grain(_TEXTURE // 2, "scene", scene)
        return self._frame(luma + self._noise(_LIGHT, frame), chroma)

    def rate_control(self, frame: int, clip: int) -> FrameBatch:
        """Every third stretch is hard. In the control, each third of the picture is hard in its turn."""
        third = self._rows // 16 * 3 // -(-len(self._rows) // 16) * clip
        is_hard = (third + frame // STRETCH_FRAMES) % 3 == 1
        noise = self._noise(torch.where(is_hard, _HEAVY, 2 * _LIGHT), frame)
        return self._frame(self._faint + noise, self._chroma)

    def block_control(self, frame: int, clip: int) -> FrameBatch:
        """Flat tiles that last a few frames, beside busy, noisy ones. The controls have one kind each."""
        is_flat = (self._rows // self._tile + self._columns // self._tile) % 2 == 0
        is_flat = (is_flat | (clip == 1)) & (clip != 2)
        flat = self._grain(_TEXTURE, "flat", (frame + 4) // _FLAT_FRAMES)
        busy = self._grain(_BUSY, "busy") + self._noise(_HEAVY, frame)
        return self._frame((self._faint + 3 * _GREY) // 4 + torch.where(is_flat, flat, busy), self._chroma)

    def _grain(self, strength: int | torch.Tensor, *purpose: str | int) -> torch.Tensor:
        key = derive_key(self._seed, *purpose)
        return grain(key, self._format.height, self._format.width, self._device) * strength >> 4

    def _noise(self, strength: int | torch.Tensor, frame: int) -> torch.Tensor:
        return (
            white_noise(derive_key(self._seed, frame), self._format.height, self._format.width, self._device)
            * strength
        )

    def _frame(self, luma: torch.Tensor, chroma: list[torch.Tensor]) -> FrameBatch:
        format = self._format
        planes = (
            (plane.clamp(0, 0xFFFF) >> (16 - format.bits))
            .to(storage_dtype(format))
            .view(sample_dtype(format))
            for plane in (luma, *chroma)
        )
        return FrameBatch(tuple(plane.unsqueeze(0) for plane in planes), format)
