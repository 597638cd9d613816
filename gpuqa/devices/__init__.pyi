from .choice import (
    DeviceChoice as DeviceChoice,
    device_model as device_model,
    device_name as device_name,
    is_gpu_running as is_gpu_running,
    made_current as made_current,
    may_use_gpu as may_use_gpu,
    resolve_device as resolve_device,
    usable_gpus as usable_gpus,
)
from .description import describe_machine as describe_machine
from .readiness import (
    has_gpu as has_gpu,
    may_have_gpu_driver as may_have_gpu_driver,
    start_gpu as start_gpu,
    why_no_cuda as why_no_cuda,
    why_no_triton as why_no_triton,
    why_too_old_for_kernels as why_too_old_for_kernels,
)
