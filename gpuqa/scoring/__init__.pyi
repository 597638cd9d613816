from .batches import score_batches as score_batches
from .files import compare as compare
from .frames import frame_pairs as frame_pairs
from .results import Comparison as Comparison, Result as Result
