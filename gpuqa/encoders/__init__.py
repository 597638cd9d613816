"""Encoders as black boxes: PyAV's, external programs, and plug-ins."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.encoders.command import CommandDecoder, CommandEncoder
    from gpuqa.encoders.interface import Encoder, EncodeSettings, OptionError, RawClip
    from gpuqa.encoders.registry import ENCODERS

__all__ = [
    "ENCODERS",
    "CommandDecoder",
    "CommandEncoder",
    "EncodeSettings",
    "Encoder",
    "OptionError",
    "RawClip",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "ENCODERS": ".registry",
        **dict.fromkeys(("CommandDecoder", "CommandEncoder"), ".command"),
        **dict.fromkeys(("EncodeSettings", "Encoder", "OptionError", "RawClip"), ".interface"),
    },
)
