from .builtin import MODIFICATIONS as MODIFICATIONS, WITHOUT_TENSORS as WITHOUT_TENSORS
from .files import (
    WrittenVideo as WrittenVideo,
    modify_file as modify_file,
    synthesize_file as synthesize_file,
)
from .generator import noise_frame as noise_frame
from .interface import Modification as Modification
from .streams import modify as modify, synthesize as synthesize
