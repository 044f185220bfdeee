"""Builds the kernels once for each instruction set. The rest of the packaging is in pyproject.toml.

SIGACY_BUILD=checked turns Cython's bounds checks on, and SIGACY_BUILD=sanitized adds the address and
undefined-behaviour sanitizers.
"""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("sigacy/_kernels")
MODE = os.environ.get("SIGACY_BUILD") or "release"
if MODE not in ("release", "checked", "sanitized"):
    raise SystemExit(f"SIGACY_BUILD must be release, checked or sanitized; got {MODE!r}")

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": MODE != "release",
    "initializedcheck": MODE != "release",
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}

# Fused multiply-adds would round differently from one instruction set to the next. The kernels read vectors as
# their elements, which strict aliasing forbids. They never look at errno or at floating-point flags, and saying so
# lets square roots and comparisons be vectorized without changing any value.
FLAGS = [
    "-O3",
    "-g0",
    "-ffp-contract=off",
    "-fno-strict-aliasing",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-funroll-loops",
]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-fno-wrapv", "-O1", "-g"]

BUILDS = {"portable": []}
if not sysconfig.get_platform().startswith("win"):  # Microsoft's compiler has no vector types
    BUILDS["vector128"] = ["-DSIGACY_BYTES=16"]
    if sysconfig.get_platform().endswith("x86_64"):
        BUILDS["avx2"] = ["-DSIGACY_BYTES=32", "-mavx2"]
        BUILDS["avx512"] = ["-DSIGACY_BYTES=64", "-mavx512f", "-mavx512vl", "-mavx512dq", "-mavx512bw"]


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        sanitizers = SANITIZERS if MODE == "sanitized" else []
        for ext in self.extensions:
            name = ext.name.rpartition(".")[2]
            # One source makes several modules, so each gets its own folder for the C file.
            translated = cythonize([ext], build_dir=f"build/{MODE}/{name}", compiler_directives=DIRECTIVES, quiet=True)
            ext.sources = translated[0].sources
            if self.compiler.compiler_type != "msvc":
                ext.extra_compile_args = FLAGS + BUILDS.get(name, []) + sanitizers
                ext.extra_link_args = sanitizers
        super().build_extensions()

    def run(self) -> None:
        super().run()
        # In the checkout the source folder hides the installed package, so it needs the compiled modules too.
        self.copy_extensions_to_source()


def extension(name: str, source: str) -> Extension:
    folder = (KERNELS / source).parent
    parts = [path.as_posix() for pattern in ("*.pyx", "*.pxi", "*.h") for path in folder.glob(pattern)]
    return Extension(
        f"sigacy._kernels.{name}", [(KERNELS / source).as_posix()], include_dirs=[KERNELS.as_posix()], depends=parts
    )


setup(
    ext_modules=[
        extension("cpu", "cpu.pyx"),
        extension("regression.models", "regression/models.pyx"),
        *(extension(name, "bundle.pyx") for name in BUILDS),
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": f"build/{MODE}"}},
)
