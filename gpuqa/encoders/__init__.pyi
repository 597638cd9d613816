from .command import CommandDecoder as CommandDecoder, CommandEncoder as CommandEncoder
from .file_copies import copy_into as copy_into
from .hardware import higher_is_finer as higher_is_finer
from .interface import (
    Encoder as Encoder,
    EncodeSettings as EncodeSettings,
    OptionError as OptionError,
    Rate as Rate,
    RawClip as RawClip,
)
from .option_types import PIX_FMT as PIX_FMT
from .options import (
    flatten_options as flatten_options,
    merge_options as merge_options,
    replace_values as replace_values,
)
from .pyav import PyAvEncoder as PyAvEncoder
from .quality_scales import QualityScale as QualityScale, quality_scale as quality_scale
from .rate_control import encoder_options as encoder_options
from .registry import ENCODERS as ENCODERS
from .templates import (
    SEQUENCE as SEQUENCE,
    file_named_by as file_named_by,
    fill_placeholders as fill_placeholders,
    literal as literal,
    number_text as number_text,
    placeholders as placeholders,
    with_sequence as with_sequence,
)
