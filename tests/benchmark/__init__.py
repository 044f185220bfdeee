"""The floors hold on AVX2, so the benchmark runs that build wherever it can, unless SIGACY_KERNELS names another."""

import os
from pathlib import Path

if " avx2" in Path("/proc/cpuinfo").read_text():
    os.environ.setdefault("SIGACY_KERNELS", "avx2")
