from .preloading import worker_modules as worker_modules
from .results import SUMMARY_NAME as SUMMARY_NAME, Batch as Batch, PairResult as PairResult
from .runner import batch as batch
