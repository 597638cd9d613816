"""Between planes and macroblocks. A macroblock is six blocks of 64 samples: four of Y, then U and V."""

import torch

MACROBLOCK = 16

Planes = tuple[torch.Tensor, ...]  # Y, U and V of one frame, each [height, width], in whole macroblocks.


def pad_to_macroblocks(planes: Planes) -> Planes:
    """Repeat the last row and column of each 4:2:0 plane."""
    rows, columns = (-(-side // MACROBLOCK) for side in planes[0].shape)
    padded = []
    for plane, size in zip(planes, (MACROBLOCK, 8, 8), strict=True):
        for axis, count in enumerate((rows, columns)):
            places = torch.arange(count * size, device=plane.device).clamp_(max=plane.shape[axis] - 1)
            plane = plane.index_select(axis, places)
        padded.append(plane)
    return tuple(padded)


def tiles(plane: torch.Tensor, size: int, step: int | None = None) -> torch.Tensor:
    """[tiles, size, size], in raster order."""
    return plane.unfold(0, size, step or size).unfold(1, size, step or size).reshape(-1, size, size)


def join_tiles(luma: torch.Tensor, u: torch.Tensor, v: torch.Tensor) -> torch.Tensor:
    """[macroblocks, 6, 64] from one tile of each plane for each macroblock."""
    quarters = luma.reshape(-1, 2, 8, 2, 8).transpose(2, 3).reshape(-1, 4, 64)
    return torch.cat([quarters, u.reshape(-1, 1, 64), v.reshape(-1, 1, 64)], dim=1).int()


def to_macroblocks(planes: Planes) -> torch.Tensor:
    return join_tiles(tiles(planes[0], MACROBLOCK), tiles(planes[1], 8), tiles(planes[2], 8))


def to_planes(macroblocks: torch.Tensor, columns: int) -> Planes:
    quarters, *chroma = macroblocks.to(torch.uint8).split([4, 1, 1], dim=1)
    luma = (
        quarters.reshape(-1, columns, 2, 2, 8, 8).permute(0, 2, 4, 1, 3, 5).reshape(-1, columns * MACROBLOCK)
    )
    return luma, *(
        plane.reshape(-1, columns, 8, 8).transpose(1, 2).reshape(-1, columns * 8) for plane in chroma
    )
