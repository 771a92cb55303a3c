"""Compiles the kernels when the package is built, or leaves them out if that is not possible."""

import runpy
import shutil
import sys
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
from Cython.Build import cythonize
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension

HERE = Path(__file__).parent
# Importing the package would need its dependencies.
SETTINGS = runpy.run_path(str(HERE / "settings.py"))


def compile_kernels(folder: Path) -> Path:
    """Build the extension module in `folder`, and return its file."""
    # Tracebacks name the source by its path from the working directory.
    source = Path("scipy_critsqp", "_kernels", "source")
    shutil.copytree(SETTINGS["SOURCE"], folder / source)
    extension = Extension(
        "scipy_critsqp._kernels.compiled",
        [str(source / "compiled.pyx")],
        include_dirs=[np.get_include()],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"),
            ("SOURCE_CHECKSUM", f"{SETTINGS['source_checksum']()}UL"),
        ],
        # A fused multiply-add would round differently from NumPy.
        extra_compile_args=[] if sys.platform == "win32" else ["-O2", "-g0", "-ffp-contract=off"],
    )
    with chdir(folder):
        distribution = Distribution({"ext_modules": cythonize([extension], quiet=True)})
        distribution.run_command("build_ext")
        return Path(distribution.get_command_obj("build_ext").get_outputs()[0]).resolve()


def place_in_checkout(binary: Path) -> None:
    """Put the module in the source tree, which is what Python imports when it is run there."""
    # A running process may have the old file mapped, so it must not be overwritten.
    (HERE / binary.name).unlink(missing_ok=True)
    shutil.copy(binary, HERE)


class KernelHook(BuildHookInterface[Any]):
    """Adds the compiled module to the wheel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile, and fail only if the environment insists on the kernels."""
        self._folder, requested = Path(mkdtemp()), SETTINGS["requested"]()
        if requested == "numpy":
            return
        try:
            binary = compile_kernels(self._folder)
        except Exception as error:
            if requested == "compiled":
                raise
            self.app.display_warning(f"Building without the compiled kernels: {error}")
            return
        with suppress(OSError):
            place_in_checkout(binary)
        if version != "editable":
            build_data["force_include"][str(binary)] = f"scipy_critsqp/_kernels/{binary.name}"
            build_data["pure_python"], build_data["infer_tag"] = False, True

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Remove what the compiler left."""
        shutil.rmtree(self._folder, ignore_errors=True)
