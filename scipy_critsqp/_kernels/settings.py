"""What the build and the import must agree on. The build runs this file outside the package."""

import os
import zlib
from pathlib import Path

SOURCE = Path(__file__).parent / "source"
DECORATOR = b"@kernel"
SWITCH = "SCIPY_CRITSQP_KERNELS"


def requested() -> str:
    """Return which versions the environment asks for: "auto", "compiled" or "numpy"."""
    value = os.environ.get(SWITCH) or "auto"
    if value not in ("auto", "compiled", "numpy"):
        raise ValueError(f"{SWITCH} must be 'auto', 'compiled' or 'numpy', not {value!r}.")
    return value


def source_checksum() -> int:
    """Return a checksum of the kernels and their twins' modules, or 0 if they were not shipped."""
    kernels = [file.read_bytes() for file in sorted(SOURCE.rglob("*.p[xy][ix]"))]
    modules = (file.read_bytes() for file in sorted(SOURCE.parents[1].rglob("*.py")))
    twins = [text for text in modules if DECORATOR in text]
    return zlib.crc32(b"".join(kernels + twins)) if kernels and twins else 0
