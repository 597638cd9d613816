from . import y4m as y4m
from .batch import FrameBatch as FrameBatch, sample_dtype as sample_dtype
from .colour import (
    MATRIX_CODES as MATRIX_CODES,
    UNTAGGED as UNTAGGED,
    Colour as Colour,
    chroma_weights as chroma_weights,
)
from .conversion.av_frames import (
    color_range as color_range,
    plane_views as plane_views,
    set_tags as set_tags,
    to_av_frame as to_av_frame,
    to_rgb as to_rgb,
)
from .conversion.converter import Conversion as Conversion, Converter as Converter
from .conversion.levels import yuv_to_rgb as yuv_to_rgb
from .conversion.operations import CONVERSIONS as CONVERSIONS, SCALE as SCALE
from .conversion.spaces import HDR as HDR, IPT as IPT, ColourSpace as ColourSpace
from .filter_inputs import filter_files as filter_files
from .format import Chroma as Chroma, VideoFormat as VideoFormat, planar_format as planar_format
from .limits import (
    check_batch_size as check_batch_size,
    check_distorted_count as check_distorted_count,
    check_threads as check_threads,
)
from .pairing.distorted import DistortedInput as DistortedInput, Pair as Pair
from .pairing.framing import same_shape as same_shape
from .pairing.inputs import Pairing as Pairing, Source as Source, Step as Step
from .pairing.matching import Match as Match, Showing as Showing
from .pairing.options import (
    PAIRING_FIELDS as PAIRING_FIELDS,
    PairingOptions as PairingOptions,
    as_key as as_key,
    naming_keywords as naming_keywords,
)
from .pairing.pushed import PushedPair as PushedPair
from .pairing.segments import Outline as Outline, Segment as Segment, SegmentReader as SegmentReader
from .pairing.slips import Slip as Slip
from .parsing import (
    RateLike as RateLike,
    SizeLike as SizeLike,
    parse_rate as parse_rate,
    parse_size as parse_size,
    rate_text as rate_text,
)
from .picture import Picture as Picture
from .reading.bitstream import header_banner_bytes as header_banner_bytes
from .reading.boxes import is_heif_still as is_heif_still
from .reading.containers import choose_stream as choose_stream, open_container as open_container
from .reading.excerpt import Excerpt as Excerpt
from .reading.head_start import head_start as head_start
from .reading.nvdec import Nvdec as Nvdec
from .reading.opening import (
    count_frames as count_frames,
    expand_pattern as expand_pattern,
    files_of as files_of,
    open_input as open_input,
    open_video as open_video,
)
from .reading.pipes import is_pipe as is_pipe, open_pipes as open_pipes
from .reading.raw_names import (
    RAW_SUFFIXES as RAW_SUFFIXES,
    V_BEFORE_U as V_BEFORE_U,
    raw_layout as raw_layout,
)
from .reading.source import DRIFT_FRAMES as DRIFT_FRAMES, Video as Video
from .reading.stretches import unsplit as unsplit
from .staging.batches import (
    default_batch_size as default_batch_size,
    make_stager as make_stager,
    read_arrays as read_arrays,
    read_batches as read_batches,
)
from .staging.stager import Stager as Stager
from .writing import (
    VARIABLE_TIME_BASE as VARIABLE_TIME_BASE,
    left_out as left_out,
    to_av_frames as to_av_frames,
    write_video as write_video,
)
from .y4m import format_header as format_header
