"""What pyproject.toml cannot say: the C is optional, and folders install in a namespace."""

from pathlib import Path

from setuptools import Extension, setup

FOLDERS = sorted(marker.parent.name for marker in Path().glob("*/__init__.py"))
C_FOLDER = Path("kernels/c")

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
            extra_compile_args=["-O3", "-std=gnu11", "-Wall", "-Wno-psabi", "-g0"],
            py_limited_api=True,
            optional=True,  # without a compiler the NumPy versions take over
        )
        for source in sorted(C_FOLDER.glob("*.c"))
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": 4}},
)
