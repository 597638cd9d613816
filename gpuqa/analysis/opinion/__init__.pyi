from .agreement import (
    FEWEST_TO_CONCLUDE as FEWEST_TO_CONCLUDE,
    PSNR_GUIDE as PSNR_GUIDE,
    Agreement as Agreement,
)
from .key import (
    FORMAT_VERSION as FORMAT_VERSION,
    KEY_NAME as KEY_NAME,
    PROTOCOLS as PROTOCOLS,
    RATINGS as RATINGS,
    SAMPLE_SECONDS as SAMPLE_SECONDS,
    Stimulus as Stimulus,
    StudyKey as StudyKey,
)
from .objective import read_objective as read_objective
from .panel import read_panel as read_panel
from .results import Opinions as Opinions, score_panel as score_panel
from .scale import DEFAULT_SCALES as DEFAULT_SCALES
