"""The options that an encoder of PyAV's has."""

import functools

import av
from av.codec.context import OptionFlags, OptionType

PIX_FMT = "pix_fmt"


@functools.cache
def option_types(encoder: str) -> dict[str, OptionType | int]:
    """FFmpeg also accepts, and ignores, its options for audio and for decoding: those are left out."""
    wanted = OptionFlags.ENCODING_PARAM | OptionFlags.VIDEO_PARAM
    options = av.CodecContext.create(encoder, "w").supported_options
    generic = [option for option in options.generic if wanted in option.flags]
    return {
        PIX_FMT: OptionType.STRING,
        **{option.name: option.type for option in (*generic, *options.private)},
    }


def takes_whole_numbers(encoder: str, option: str) -> bool:
    return option_types(encoder).get(option) in (OptionType.INT, OptionType.INT64)
