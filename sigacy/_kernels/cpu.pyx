"""The instruction sets that this machine can run."""

cdef extern from "cpu.h":
    bint has_avx2()
    bint has_avx512()


def supported():
    """Names of the kernel builds that are safe to import, fastest first."""
    return ["avx512"] * has_avx512() + ["avx2"] * has_avx2() + ["vector128", "portable"]
