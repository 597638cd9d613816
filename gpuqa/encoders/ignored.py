"""What encoders say, without failing, when they drop a setting.

The wording is that of x264 core 165, x265 4, SVT-AV1 4 and FFmpeg 8.
"""

import functools
import re
from collections.abc import Iterable, Mapping

# Only a setting of the user's can draw these.
_ALWAYS = re.compile(
    r"Error parsing option|Unknown option:|Invalid value for |has not been used for any stream|bad option '"
    r"|(VBV|HRD|CBR|vbv-end).*, ignored|HRD (parameters )?require|max bitrate less than average bitrate"
    r"|VBV buffer size cannot be smaller|CRF m(ax|in) must be|lowering target bitrate"
    r"|ignoring (tune|unknown frame packing)|Ignoring ref-frame-config|-qscale is ignored"
    r"|Failed to set \S+ codec control|keyframe interval too large|Too many B-frames requested"
    r"|extra unused command arguments|unable to parse mastering display|Tune \d is not applicable"
)
# Presets and defaults draw the rest too, so they count only if the user set the option that was dropped.
_NAMED_AS_DROPPED = re.compile(  # "Disabling B pyramid" is about `b-pyramid`.
    r"(?:disabling|turning off) ([^,.:;]+)|(?:^|[,.:;])([^,.:;]+?) (?:is |will be )?disabled", re.I
)
_DROPPED_OPTIONS = {
    r"interlace \+ me=esa": "me me_method motion-est",
    r"interlace \+ weightp": "weightp wpredp",
    r"slice-min-mbs.* not implemented": "slice-min-mbs",
    r"subme=0 \+ direct=temporal": "direct direct-pred",
    r"b-pyramid normal \+ intra-refresh": "b-pyramid",
    r"> 1 \+ intra-refresh|Lowering max references|reducing references": "ref refs",
    r"intra-refresh is not compatible with open-gop": "open-gop",
    r"lookaheadless mb-tree": "mbtree",
    r"bitrate tolerance.* too small": "bt ratetol",
    r"too many threads/slices|maxSlices can not": "slices",
    r"Max TU size should be": "max-tu-size",
    r"QGSize should be": "qg-size",
    r"require a maximum CTU size": "ctu",
    r"lowering VBV buffer size": "vbv-bufsize bufsize",
    r"lowering VBV max bitrate": "vbv-maxrate maxrate",
    r"Disabling hdr10-opt": "hdr-opt",
    r"Clipping gop-lookahead": "gop-lookahead",
    r"temporal sublayer disabled": "temporal-layers",
    r"Disabling limit reference": "limit-refs",
    r"Disabling frame duplication": "frame-dup",
    r"Disabling chunking": "chunk-start chunk-end",
    r"Disabling (inter|intra) refine": "refine-inter refine-intra",
    r"Disabling multi-pass-opt-analysis and": "multi-pass-opt-distortion",
    r"Disabling pme and pmode|Disabling pmode/pme": "pme pmode",
    r"disabling other aq-modes|setting AQ mode to 0": "aq-mode",
    r"Film grain denoise.* ignored": "film-grain-denoise",
    r"Screen-content detection and tools are disabled": "scm",
    r"TPL (is|will be) disabled": "enable-tpl-la",
    r"Tiles will be disabled": "tile-rows tile-columns",
    r"Force the look_ahead_distance": "lookahead",
    r"Forced hierarchical_levels": "hierarchical-levels",
    r"Forcing low delay pred structure": "pred-struct",
    r"max bit rate 0 is used instead": "mbr",
    r"Quantization matrices will be forced off": "enable-qm",
    r"Lookahead not enabled|Clipping lookahead depth": "rc-lookahead",
    r"increasing used surfaces": "surfaces",
    r"Invalid compression level": "compression_level",
    r"invalid p_strategy|to enable P-pyramid": "p_strategy",
    r"Preencode is not supported": "preencode",
    r"VBAQ is not supported": "vbaq",
    r"B-frames=\d+ is not supported": "bf max_b_frames",
}


def ignored_option(messages: Iterable[str], options: Mapping[str, str]) -> str | None:
    """The first message that says that a setting was dropped. `options` are those that the user set."""
    # SVT-AV1 also tells of disabling what was switched off.
    given = {_letters(name) for name, value in options.items() if value not in ("0", "false")} - {""}
    if {"maxrate", "crf"} <= given:  # At a bitrate, SVT-AV1 takes `maxrate` as the wish for CBR, and no cap.
        given.add("mbr")
    watched = [said for said, names in _DROPPED_OPTIONS.items() if given & set(map(_letters, names.split()))]
    for message in messages:
        named = {_letters(after or before) for after, before in _NAMED_AS_DROPPED.findall(message)}
        if _ALWAYS.search(message) or given & named or any(re.search(it, message, re.I) for it in watched):
            return " ".join(message.split()).rstrip(".")
    return None


@functools.cache
def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower()).removeprefix("enable")
