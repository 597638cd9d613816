"""Encoders by name: every video encoder in PyAV's FFmpeg, and plug-ins."""

from gpuqa.core import Registry
from gpuqa.encoders.interface import Encoder
from gpuqa.encoders.pyav import pyav_encoders

ENCODERS: Registry[Encoder] = Registry("encoder", "gpuqa.encoders", Encoder)

for _encoder in pyav_encoders():
    ENCODERS.register(_encoder)
