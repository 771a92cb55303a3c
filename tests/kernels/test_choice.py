"""The choice between the kernels and their twins, in fresh interpreters."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scipy_critsqp
from scipy_critsqp._kernels.choice import COMPILED

# Imports `_kernels` alone from a copy, which is much quicker than the whole package.
SHOW = "from _kernels.config import show_config; show_config()"


@pytest.fixture
def kernels(tmp_path):
    return shutil.copytree(Path(scipy_critsqp.__file__).parent, tmp_path / "copy") / "_kernels"


def shown(kernels, switch=""):
    environment = os.environ | {"SCIPY_CRITSQP_KERNELS": switch}
    command = [sys.executable, "-c", SHOW]
    return subprocess.run(
        command, cwd=kernels.parent, env=environment, capture_output=True, text=True
    )


def test_show_config_names_the_kernels_in_use(capsys):
    scipy_critsqp.show_config()
    rows = dict(line.split(None, 1) for line in capsys.readouterr().out.splitlines())
    assert (rows["kernels"] == "compiled") == (COMPILED is not None)
    assert rows["numpy"] == sys.modules["numpy"].__version__


def test_missing_kernels_are_an_error_only_on_request(kernels):
    for binary in kernels.glob("compiled.*"):
        binary.unlink()
    quiet = shown(kernels)
    assert "they were not built" in quiet.stdout
    assert not quiet.stderr
    assert "ImportError: SCIPY_CRITSQP_KERNELS asks" in shown(kernels, "compiled").stderr


def test_the_switch_is_obeyed_and_checked(kernels):
    assert "NumPy versions" in shown(kernels, "numpy").stdout
    assert "must be 'auto', 'compiled' or 'numpy', not 'off'" in shown(kernels, "off").stderr


@pytest.mark.skipif(COMPILED is None, reason="no kernels")
@pytest.mark.parametrize("file", ["source/qp/face.pxi", "../_qp/dense/face.py"])
def test_a_binary_that_is_older_than_a_kernel_or_a_twin_is_not_used(kernels, file):
    assert not shown(kernels).stderr
    with (kernels / file).open("a") as source:
        source.write("# changed\n")
    stale = shown(kernels)
    assert "NumPy versions" in stale.stdout
    assert "their source has changed" in stale.stderr
