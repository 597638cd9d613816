from .backends import BACKENDS as BACKENDS, TORCH as TORCH, TRITON as TRITON, Backend as Backend
from .choice import (
    ChosenKernel as ChosenKernel,
    Samples as Samples,
    candidate_backends as candidate_backends,
    choose_kernels as choose_kernels,
    first_kernel_fault as first_kernel_fault,
    why_unavailable as why_unavailable,
)
from .failures import (
    is_device_full as is_device_full,
    naming_failures as naming_failures,
    one_line as one_line,
)
from .functions import (
    FrameFunction as FrameFunction,
    Options as Options,
    Plane as Plane,
    map_planes as map_planes,
)
from .interface import (
    ByOptions as ByOptions,
    Call as Call,
    Kernel as Kernel,
    Link as Link,
    Operation as Operation,
)
from .samples import (
    as_blocks as as_blocks,
    block_sums as block_sums,
    to_exact as to_exact,
    to_float as to_float,
    to_integer as to_integer,
    to_stored as to_stored,
    weighted_sum as weighted_sum,
    widest_float as widest_float,
)
from .sums import Sums as Sums, SumsLog as SumsLog
from .verify import CONTENTS as CONTENTS, Case as Case, find_fault as find_fault
