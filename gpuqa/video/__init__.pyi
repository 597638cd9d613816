from .batch import FrameBatch as FrameBatch, sample_dtype as sample_dtype
from .format import VideoFormat as VideoFormat
from .pairing.options import PairingOptions as PairingOptions
from .reading.opening import count_frames as count_frames, open_video as open_video
from .reading.source import Video as Video
from .staging.batches import default_batch_size as default_batch_size, read_batches as read_batches
from .writing import to_av_frames as to_av_frames, write_video as write_video
