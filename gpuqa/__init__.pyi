from . import (
    analysis as analysis,
    encoders as encoders,
    experiment as experiment,
    metrics as metrics,
    modify as modify,
    rdmodels as rdmodels,
    report as report,
    scoring as scoring,
    video as video,
)
from .batching import batch as batch
from .core import GpuqaError as GpuqaError, __version__ as __version__, overwriting as overwriting
from .scoring import Comparison as Comparison, Result as Result, compare as compare
