"""How the C kernels are built. All else about the package is in pyproject.toml."""

import os
import sys
import sysconfig
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.errors import LinkError

SOURCE_FOLDER = Path("sklearn_sketch/_kernels/src")
SOURCES = sorted(path.as_posix() for path in SOURCE_FOLDER.rglob("*.c"))
HEADERS = sorted(path.as_posix() for path in SOURCE_FOLDER.rglob("*.h"))
# Without errno, sqrt is one instruction and its loops vectorise.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fwrapv"]

# Microsoft's compiler has no vector extensions. Windows therefore builds with the Clang
# in this package, which brings its own C headers and needs no Visual Studio.
ZIG = "ziglang~=0.17.0"
ZIG_TARGETS = {"win-amd64": "x86_64-windows-gnu", "win-arm64": "aarch64-windows-gnu"}

# Free-threaded Python has no limited API, so there a build serves one version only.
FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))


def compile_side_by_side(
    compile_files: Callable[..., list[str]], sources: list[str], **options: object
) -> list[str]:
    """Compile on all cores, where setuptools takes one file after the other."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = pool.map(lambda source: compile_files([source], **options), sources)
        return [path for paths in objects for path in paths]


class BuildKernels(build_ext):
    """Build with Zig's Clang for Windows, and with Python's own compiler elsewhere."""

    def build_extension(self, extension: Extension) -> None:
        """Compile and link one extension."""
        if self.plat_name not in ZIG_TARGETS:
            self.compiler.compile = partial(compile_side_by_side, self.compiler.compile)
            super().build_extension(extension)
            return
        # The linker leaves other files beside its output, which the wheel must not get.
        linked = Path(self.build_temp, "_compiled.pyd")
        self.mkpath(str(linked.parent))
        self.spawn(
            [
                *(sys.executable, "-m", "ziglang", "cc", "-shared", "-o", str(linked)),
                *("-target", ZIG_TARGETS[self.plat_name], *FLAGS, "-DNDEBUG"),
                # Older Pythons' headers define this for Microsoft's compiler only.
                "-DMS_WIN64=",
                *(f"-D{name}={value}" for name, value in extension.define_macros),
                *(f"-I{folder}" for folder in self.include_dirs),
                *extension.sources,
                self.find_python_library(),
            ]
        )
        destination = Path(self.get_ext_fullpath(extension.name))
        self.mkpath(str(destination.parent))
        self.copy_file(str(linked), str(destination))

    def find_python_library(self) -> str:
        """Return the path of the import library that a Windows extension links to."""
        name = f"python3{sys.version_info.minor}t" if FREE_THREADED else "python3"
        for folder in self.library_dirs:
            if (path := Path(folder, f"{name}.lib")).exists():
                return str(path)
        raise LinkError(f"{name}.lib is in none of {self.library_dirs}")


class TagWheel(bdist_wheel):
    """Drop the abi3 tag that setup.cfg asks for where Python cannot keep it."""

    def finalize_options(self) -> None:
        """Settle the options, after they are read from setup.cfg."""
        if FREE_THREADED:
            self.py_limited_api = False
        super().finalize_options()


KERNELS = Extension(
    "sklearn_sketch._kernels._compiled",
    sources=SOURCES,
    depends=HEADERS,
    extra_compile_args=FLAGS,
    libraries=["m"] if os.name == "posix" else [],
    define_macros=[("Py_GIL_DISABLED", "1")] if FREE_THREADED else [],
    py_limited_api=not FREE_THREADED,
    # A failed build leaves the package on the NumPy twins, unless the user insists.
    optional=os.environ.get("SKLEARN_SKETCH_BACKEND", "").strip().lower()
    in ("", "numpy"),
)

if __name__ == "__main__":
    setup(
        ext_modules=[KERNELS],
        cmdclass={"build_ext": BuildKernels, "bdist_wheel": TagWheel},
        # Not in pyproject.toml, whose markers cannot tell MSYS2's Python from others.
        # It has its own compiler, and no ziglang to install.
        setup_requires=[ZIG] if sysconfig.get_platform() in ZIG_TARGETS else [],
    )
