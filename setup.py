"""Builds the kernels once for each instruction set. The rest of the packaging is in pyproject.toml.

SIGACY_BUILD=checked turns Cython's bounds checks on, and SIGACY_BUILD=sanitized adds the address and
undefined-behaviour sanitizers.

The modules keep to CPython's limited API, so one wheel (tagged abi3) serves every Python from 3.11 on a platform.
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

X86_BUILDS = {
    "avx2": ["-DSIGACY_BYTES=32", "-mavx2"],
    "avx512": ["-DSIGACY_BYTES=64", "-mavx512f", "-mavx512vl", "-mavx512dq", "-mavx512bw"],
}

IS_ABI3 = not sysconfig.get_config_var("Py_GIL_DISABLED")  # free-threaded Python has no limited API
ABI3_TAG, ABI3_VERSION = "cp311", "0x030B0000"


def builds_for(platform: str) -> dict[str, list[str]]:
    """The name of each build for this platform, with the compiler's flags."""
    builds: dict[str, list[str]] = {"portable": []}
    if platform.startswith("win"):  # Microsoft's compiler has no vector types
        return builds
    builds["vector128"] = ["-DSIGACY_BYTES=16"]
    if platform.endswith(("x86_64", "universal2")):
        for name, flags in X86_BUILDS.items():
            # On macOS one file may hold code for both Intel and Arm. The flags are for the Intel half alone; the Arm
            # half is then a portable build, which is never chosen under this name.
            prefix = ["-Xarch_x86_64"] if platform.startswith("macosx") else []
            builds[name] = [word for flag in flags for word in (*prefix, flag)]
    return builds


BUILDS = builds_for(sysconfig.get_platform())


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
        if IS_ABI3:
            self.remove_single_version_modules()

    def remove_single_version_modules(self) -> None:
        """Python prefers a module built for its own version, so one left by an earlier build would hide these."""
        for ext in self.extensions:
            leftover = ext.name.replace(".", "/") + sysconfig.get_config_var("EXT_SUFFIX")
            for folder in (".", self.build_lib):
                Path(folder, leftover).unlink(missing_ok=True)


def extension(name: str, source: str) -> Extension:
    folder = (KERNELS / source).parent
    parts = [path.as_posix() for pattern in ("*.pyx", "*.pxi", "*.h") for path in folder.glob(pattern)]
    return Extension(
        f"sigacy._kernels.{name}",
        [(KERNELS / source).as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=parts,
        define_macros=[("Py_LIMITED_API", ABI3_VERSION)] if IS_ABI3 else [],
        py_limited_api=IS_ABI3,
    )


setup(
    ext_modules=[
        extension("cpu", "cpu.pyx"),
        extension("regression.models", "regression/models.pyx"),
        *(extension(name, "bundle.pyx") for name in BUILDS),
    ],
    cmdclass={"build_ext": BuildKernels},
    options={
        "build": {"build_base": f"build/{MODE}"},
        "bdist_wheel": {"py_limited_api": ABI3_TAG if IS_ABI3 else False},
    },
)
