"""Bitrate ratios from a user's own table of rate-distortion points."""

from gpuqa.analysis.bdrate.comparison import CodecRatio, CodecRatios, compare_codecs
from gpuqa.analysis.bdrate.points import Points, read_points

__all__ = ["CodecRatio", "CodecRatios", "Points", "compare_codecs", "read_points"]
