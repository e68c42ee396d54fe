"""C++17/CUDA kernel sources, compiled at first use by rhogpu.backend."""
