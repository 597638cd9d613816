"""What the CPU kernels are built with: vector types, the compiler, and the cache of machine code."""
