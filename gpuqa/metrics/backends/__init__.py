"""The registry of backends, and the built-in ones. Importing this loads no torch."""

from gpuqa.core.registry import Registry
from gpuqa.metrics.interface import Backend

BACKENDS: Registry[Backend] = Registry("backend", "gpuqa.backends", Backend)

TORCH = BACKENDS.register(
    Backend(name="torch", description="The definitions, in plain torch operations, on any device", kernels=())
)

# What `auto` tries, in order. Plug-ins run only when named, so that installing one changes no result.
AUTOMATIC: tuple[Backend, ...] = ()
