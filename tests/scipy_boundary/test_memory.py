"""A problem that would not fit is refused at once, with advice that suits it."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

from scipy_critsqp._scipy import memory, storage
from scipy_critsqp._sqp.loop import Sqp
from tests.support import Recorder, solve

linux = pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")
MEBIBYTE = 2**20


def squares(size, **more):
    return {"fun": Recorder(lambda x: x @ x), "x0": np.ones(size), "jac": lambda x: 2 * x} | more


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Return a function that puts the process, with nothing in use, in a control group."""
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    monkeypatch.setattr(memory, "GROUPS", tmp_path)

    def enter(line, files):
        (tmp_path / "cgroup").write_text(line + "\n")
        for name, limit in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{limit}\n")

    return enter


@linux
@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/", {"memory.max": MEBIBYTE}),
        ("0::/pod/job", {"pod/job/memory.max": "max", "pod/memory.max": MEBIBYTE}),
        ("4:memory:/docker/job", {"memory/memory.limit_in_bytes": MEBIBYTE}),
    ],
    ids=["version 2", "a parent's", "version 1"],
)
def test_a_containers_limit_is_read(container, line, files):
    container(line, files)
    assert memory.available_memory() == MEBIBYTE


@linux
@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: squares(5, constraints=LinearConstraint(np.ones((10**5, 5)), 0)), "some of the"),
        (lambda: squares(600, constraints=LinearConstraint(np.ones((600, 600)), 0)), "sparse `A`"),
        (lambda: squares(600, hess=lambda x: np.ones((600, 600))), "`hessp`"),
        (lambda: squares(600, options={"variant": "sqp-bfgs"}), 'variant="auto"'),
        (lambda: squares(10**5), "fewer variables"),
    ],
    ids=["rows", "jacobian", "hessian", "variant", "variables"],
)
def test_the_refusal_comes_at_once_and_its_advice_fits(container, make, advice):
    container("0::/", {"memory.max": 20 * MEBIBYTE})
    given = make()
    with pytest.raises(MemoryError, match=f"GiB.*{advice}") as caught:
        solve(**given)
    assert isinstance(caught.value, ValueError)
    assert len(given["fun"].points) <= 1


@linux
def test_what_does_not_fit_dense_is_solved_sparse(container):
    container("0::/", {"memory.max": 20 * MEBIBYTE})
    result = solve(**squares(550))
    assert result.success, result.message
    assert result.solver_state["curvature"] is None


@linux
def test_a_limit_on_the_address_space():
    script = """
import resource, numpy as np
from scipy.optimize import minimize
from scipy_critsqp import critsqp
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 2**28,) * 2)
minimize(lambda x: (x @ x, 2 * x), np.ones(10**6), jac=True, method=critsqp)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "With 1000000 variables and 0 constraints, the solve would need" in done.stderr


def test_no_memory_makes_room_for_what_the_dense_solver_cannot_index(monkeypatch):
    monkeypatch.setattr(storage, "MOST_DENSE_ENTRIES", 100)
    rows = LinearConstraint(sparse.eye_array(8), 1)
    assert solve(**squares(8, constraints=rows)).solver_state["curvature"] is None
    with pytest.raises(ValueError, match="can index"):
        solve(**squares(8, constraints=rows, options={"variant": "sqp-bfgs"}))


def run_out(*arguments):
    raise MemoryError("raw")


def test_running_out_in_the_solver_is_explained(monkeypatch):
    monkeypatch.setattr(Sqp, "iterate", run_out)
    with pytest.raises(ValueError, match=r"With 3 variables.*has run out of memory"):
        solve(**squares(3))


def test_running_out_in_the_users_function_is_left_alone():
    with pytest.raises(MemoryError, match="raw") as caught:
        solve(run_out, [1.0])
    assert type(caught.value) is MemoryError
