from .command import CommandDecoder as CommandDecoder, CommandEncoder as CommandEncoder
from .interface import (
    Encoder as Encoder,
    EncodeSettings as EncodeSettings,
    OptionError as OptionError,
    RawClip as RawClip,
)
from .registry import ENCODERS as ENCODERS
