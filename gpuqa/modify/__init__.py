"""Modifications that make a video harder to encode in one known way, and synthetic motion."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.modify.builtin import MODIFICATIONS
    from gpuqa.modify.files import modify_file, synthesize_file
    from gpuqa.modify.generator import noise_frame
    from gpuqa.modify.interface import Modification
    from gpuqa.modify.streams import modify, synthesize

__all__ = [
    "MODIFICATIONS",
    "Modification",
    "modify",
    "modify_file",
    "noise_frame",
    "synthesize",
    "synthesize_file",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "MODIFICATIONS": ".builtin",
        "Modification": ".interface",
        "modify": ".streams",
        "modify_file": ".files",
        "noise_frame": ".generator",
        "synthesize": ".streams",
        "synthesize_file": ".files",
    },
)
