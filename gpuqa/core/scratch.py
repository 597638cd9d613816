"""Scratch folders. They hold copies of users' video, so only their owner may enter them."""

from pathlib import Path


def make_private_folder(folder: Path) -> Path:
    """Any parents that it lacks are private too, up to the first whose name does not mark it as ours."""
    if not folder.is_dir():
        if any(parent.name.startswith(("gpuqa-", ".gpuqa-")) for parent in folder.parents):
            make_private_folder(folder.parent)
        folder.mkdir(0o700, parents=True, exist_ok=True)
    return folder
