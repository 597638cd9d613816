from .batches import score_batches as score_batches
from .files import compare as compare
from .results import Comparison as Comparison, Result as Result
