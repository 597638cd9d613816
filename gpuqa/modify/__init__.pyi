from .builtin import MODIFICATIONS as MODIFICATIONS, WITHOUT_TENSORS as WITHOUT_TENSORS
from .files import (
    WrittenVideo as WrittenVideo,
    modify_file as modify_file,
    synthesize_file as synthesize_file,
)
from .generator import noise_frame as noise_frame
from .interface import Modification as Modification
from .probe_layout import CUTS as CUTS, LEAST_PROBE_SIDE as LEAST_PROBE_SIDE
from .probes import (
    BLOCK_CONTROL as BLOCK_CONTROL,
    MOTION_SEARCH as MOTION_SEARCH,
    PROBES as PROBES,
    RATE_CONTROL as RATE_CONTROL,
    SCENE_CHANGES as SCENE_CHANGES,
    Probe as Probe,
)
from .streams import modify as modify, synthesize as synthesize
