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
from .batching.runner import batch as batch
from .core.errors import GpuqaError as GpuqaError
from .core.outputs import overwriting as overwriting
from .core.version import __version__ as __version__
from .scoring import Comparison as Comparison, Result as Result, compare as compare
