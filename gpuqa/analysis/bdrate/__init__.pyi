from .comparison import CodecRatio as CodecRatio, CodecRatios as CodecRatios, compare_codecs as compare_codecs
from .points import read_points as read_points
