import re
from pathlib import Path

import scipy_critsqp

LAYERS = [
    "_kernels",
    "_qp",
    "_sqp",
    "_functions",
    "_derivatives",
    "_scipy",
    "_analysis",
    "_benchmark",
    "_run",
]


def test_imports_run_one_way_and_use_nothing_private_from_scipy():
    for height, layer in enumerate(LAYERS):
        for file in (Path(scipy_critsqp.__file__).parent / layer).rglob("*.py"):
            text = file.read_text(encoding="utf-8")
            assert set(re.findall(r"from \.\.+(_\w+)", text)) <= set(LAYERS[: height + 1]), file
            assert not re.search(r"(from|import) scipy[\w.]*(\._| import _)", text), file
