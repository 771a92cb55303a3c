"""``python -m scipy_critsqp run``, set against plain ``python SCRIPT``."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from textwrap import dedent

import pytest

import scipy_critsqp
from scipy_critsqp.__main__ import main

RUN = ("-m", "scipy_critsqp", "run")
PRELUDE = """\
import sys, numpy as np
from scipy.optimize import *
disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write scripts into a folder below the working one. Their own text starts at line 4."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(scipy_critsqp.__file__).parents[1]), os.pathsep)
    (tmp_path / "work").mkdir()

    def write(text, name="job.py"):
        (tmp_path / "work" / name).write_text(PRELUDE + dedent(text).lstrip(), encoding="utf-8")
        return os.path.join("work", name)

    return write


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)
    return done.returncode, done.stdout, done.stderr


def rows_of(table):
    """Return the cells after the solver's name, by the call site's line and the solver."""
    rows = {}
    for words in map(str.split, table.splitlines()):
        if len(words) == 7 and words[1] == "SLSQP":
            line = int(words.pop(0).rsplit(":")[-1])
        if len(words) == 6 and words[0] in ("SLSQP", "critsqp"):
            rows[line, words[0]] = words[1], *words[2:5]
    return rows


def test_a_script_sees_and_does_what_it_does_under_python(write):
    write("", "neighbour.py")
    script = write("""
        import pickle, neighbour
        class Own: pass
        print(sys.argv, __name__, __file__, __spec__, sys.path, pickle.dumps(Own))
        print("to stderr", file=sys.stderr)
        raise KeyError("the end")
    """)
    arguments = script, "--", "--compare", "-h", "two words"
    plain = python(*arguments)
    assert plain[0] == 1
    assert python(*RUN, *arguments) == plain


def test_solves_are_replaced_even_in_a_thread_that_outlives_the_script(write):
    script = write("""
        import threading
        def late():
            threading.main_thread().join()
            print(minimize(sum, [0.0, 0.0], constraints=disc).method)
        threading.Thread(target=late).start()
        sys.exit(7)
    """)
    assert python(*RUN, script) == (7, "critsqp\n", "")


def test_compare_leaves_the_script_as_slsqp_would(write):
    script = write("""
        np.random.seed(0)
        state, seen = {"x": None, "draw": None}, []
        def model(x):
            print("model at", x)
            state.update(x=x.copy(), draw=np.random.rand())
            return rosen(x)
        def row(x):
            state["row"] = x.copy()
            return x @ x
        rows = (item for item in [NonlinearConstraint(row, 0, 1), LinearConstraint([1, 0], 0)])
        result = minimize(model, [0.1, 0], constraints=rows, callback=seen.append, tol=1e-9)
        print(result, state, seen)
        print(fmin_slsqp(rosen, [0.1, 0], ieqcons=[disc["fun"]], callback=print, iprint=2))
        sys.exit(3)
    """)
    status, out, table = python(*RUN, "--compare", script)
    assert (status, out) == python(script)[:2]
    rows = rows_of(table)
    assert set(rows) == {(line, solver) for line in (14, 16) for solver in ("SLSQP", "critsqp")}
    assert int(rows[14, "SLSQP"][3]) == out.count("model at")
    for successes, objective, violation, _ in rows.values():
        assert successes == "1/1"
        assert float(objective) == pytest.approx(0.0456748, abs=1e-5)
        assert float(violation) < 1e-5


def test_compare_sums_up_each_site_with_its_failures(write, capsys):
    script = write("""
        twice = [{"type": "eq", "fun": lambda x: x[0] - 2}] * 2
        for start in 0.0, 1.0:
            minimize(lambda x: x @ x, [start, 0.0], constraints=twice)
        inner = lambda t: minimize(lambda x: t[0] * x[0], [0.0], constraints=disc).fun
        minimize(inner, [1.0], method="SLSQP", bounds=[(1, 2)])
        minimize(lambda x: 1 / 0, [0.0], constraints=disc)
    """)
    before = sys.argv, sys.path.copy(), sys.modules["__main__"], sys.stdout
    with pytest.raises(SystemExit, match="1"):
        main(["run", "--compare", script])
    assert (sys.argv, sys.path, sys.modules["__main__"], sys.stdout) == before
    out, table = capsys.readouterr()
    rows = rows_of(table)
    assert out == ""
    assert rows[6, "SLSQP"][:3] == ("0/2", "0.5", "2.0e+00")
    assert rows[6, "critsqp"][:2] == ("2/2", "4")
    assert rows[7, "SLSQP"][0].split("/")[1] == rows[8, "SLSQP"][3]
    assert rows[9, "SLSQP"][:3] == rows[9, "critsqp"][:3] == ("0/1", "-", "-")
    assert "job.py:9, critsqp: raised ZeroDivisionError" in table
    assert "independent" not in table


def test_slsqp_starts_from_x0_although_the_objective_writes_into_it(write, capsys):
    script = write("""
        parameters = np.array([0.1, 0.0])
        def model(x):
            parameters[:] = x
            return rosen(parameters)
        print(minimize(model, parameters, constraints=disc).nfev)
        print(minimize(rosen, [0.1, 0.0], constraints=disc).nfev)
    """)
    main(["run", "--compare", script])
    out, table = capsys.readouterr()
    assert out.split() == [rows_of(table)[9, "SLSQP"][3]] * 2
    assert "independent" not in table


@pytest.mark.parametrize("budget", [10, 60])
def test_a_budget_that_both_solvers_spend_is_counted_and_pointed_out(write, capsys, budget):
    script = write("""
        calls = []
        def model(x):
            calls.append(x)
            if len(calls) > int(sys.argv[1]):
                raise TimeoutError
            return x @ x + x[0]
        try:
            minimize(model, np.ones(4), constraints=disc, tol=0)
        except TimeoutError:
            print(len(calls))
    """)
    main(["run", "--compare", script, str(budget)])
    out, table = capsys.readouterr()
    calls = [int(row[3]) for row in rows_of(table).values()]
    assert min(calls) > 0 and sum(calls) == int(out)
    assert "job.py:11: the two solvers may not have been independent in 1 of 1 solves" in table


def test_an_objective_that_remembers_the_trial_is_pointed_out(write, capsys):
    script = write("""
        draws = np.random.default_rng(0)
        minimize(lambda x: x @ x + 1e-6 * draws.random(), [0.5], constraints=disc)
    """)
    main(["run", "--compare", script])
    assert "objective at the start had changed" in capsys.readouterr().err


def test_a_module_runs_as_under_python(write):
    write("", "neighbour.py")
    text = """
        from . import neighbour
        print(sys.argv, __name__, __file__, __spec__.name, sys.path)
        print(minimize(sum, [0.0, 0.0], constraints=disc).nfev)
        sys.exit(5)
    """
    write(text, "__main__.py")
    arguments = "-m", "work", "-q", "--", "--compare", "-m"
    status, out, table = python(*RUN, "--compare", *arguments)
    assert (status, out) == python(*arguments)[:2]
    assert status == 5 and rows_of(table)[6, "SLSQP"][3] == out.split()[-1]


def test_a_solve_of_an_installed_module_is_listed_under_its_own_line(write, monkeypatch, capsys):
    write("minimize(sum, [0.0, 0.0], constraints=disc)", "installed.py")
    monkeypatch.syspath_prepend("work")
    # With every file taken for an installed one, no frame is the user's.
    folders = [str(Path(file).parent) for file in (Path("work/x").absolute(), __file__)]
    monkeypatch.setattr("site.getsitepackages", lambda: [*folders, sys.prefix, sys.base_prefix])
    with ThreadPoolExecutor(1) as pool:  # Its stack has no frames of the test runner.
        pool.submit(main, ["run", "--compare", "-m", "installed"]).result()
    assert "installed.py:4  SLSQP" in capsys.readouterr().err


def test_nothing_to_compare_and_bad_commands(write, capsys):
    main(["run", "--compare", write("minimize(rosen, [0, 0])")])
    assert "no SLSQP solve" in capsys.readouterr().err
    for arguments, words in [
        ([], "name the SCRIPT"),
        (["-m"], "the MODULE"),
        (["missing.py"], "no file 'missing.py'"),
        (["-m", "missing.part"], "no module 'missing.part'"),
    ]:
        with pytest.raises(SystemExit, match="2"):
            main(["run", *arguments])
        assert words in capsys.readouterr().err
