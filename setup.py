"""What pyproject.toml cannot say: the C is optional, and folders install in a namespace."""

from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FOLDERS = sorted(marker.parent.name for marker in Path().glob("*/__init__.py"))
C_FOLDER = Path("kernels/c")
FLAGS = ["-O3", "-std=gnu11", "-Wall", "-Wno-psabi", "-g0"]
# GCC cannot align the stack of 64-bit Windows for AVX, and yet assumes that it has.
MINGW_GCC_FLAGS = ["-Wa,-muse-unaligned-vector-move"]


class BuildKernels(build_ext):
    """The kernels use the vectors of GCC and Clang. With MSVC the NumPy versions take over."""

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            self.warn("MSVC cannot compile the kernels, so the slower NumPy versions will run")
            self.extensions = []
        elif self.compiler.compiler_type == "mingw32":
            for extension in self.extensions:
                extension.define_macros.append(("MS_WIN64", None))  # Python sets it only for MSVC
                if "clang" not in self.compiler.cc:
                    extension.extra_compile_args = FLAGS + MINGW_GCC_FLAGS
                    extension.extra_link_args = ["-static-libgcc"]
        super().build_extensions()


setup(
    package_dir={f"winnow_qkd.{folder}": folder for folder in FOLDERS},
    packages=[
        ".".join(["winnow_qkd", *marker.parent.parts])
        for folder in FOLDERS
        for marker in sorted(Path(folder).rglob("__init__.py"))
    ],
    ext_modules=[
        Extension(
            f"winnow_qkd.kernels._{source.stem}",
            [source.as_posix()],
            depends=[header.as_posix() for header in sorted(C_FOLDER.glob("*.h"))],
            extra_compile_args=FLAGS,
            py_limited_api=True,
            optional=True,  # without a compiler the NumPy versions take over
        )
        for source in sorted(C_FOLDER.glob("*.c"))
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": 4}},
)
