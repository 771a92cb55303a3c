"""The command, run as a user runs it."""

import csv
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import scipy_critsqp
from scipy_critsqp.__main__ import main
from scipy_critsqp._benchmark import parts

EXTRAS = ["matplotlib", "optiprofiler", "tqdm", "casadi"]


@pytest.fixture
def tiny(monkeypatch):
    """Shrink the quick run further, to what a test can afford."""
    sizes = {
        "everyday": {"step": 100},
        "paper": {"step": 13},
        "degenerate": {"step": 100},
        "hock-schittkowski": {"step": 100},
        "control": {"sizes": (40,)},
        "portfolio": {"size": 10},
        "growth": {"sizes": (100,)},
    }
    for name, size in sizes.items():
        monkeypatch.setitem(parts.QUICK, name, partial(parts.QUICK[name], **size))


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_demonstration_needs_no_extras():
    script = (
        f"import runpy, sys; sys.modules.update(dict.fromkeys({EXTRAS}));"
        "runpy.run_module('scipy_critsqp', run_name='__main__')"
    )
    root = Path(scipy_critsqp.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    lines = [line.split("|")[1:-1] for line in done.stdout.splitlines() if "|" in line]
    rows = {label.strip(): [cell.strip() for cell in cells] for label, *cells in lines}
    assert rows[""] == ["critsqp", "SLSQP"]
    assert rows["success"] == ["True", "True"]
    ours, theirs = map(float, rows["correct digits"])
    assert ours > theirs > 3


def test_base_install_gives_tables_and_csv_and_states_each_skip(
    tiny, tmp_path, monkeypatch, capsys
):
    for package in EXTRAS:
        monkeypatch.setitem(sys.modules, package, None)
    main(["benchmark", "--quick", "--output", str(tmp_path / "new")])
    out, err = capsys.readouterr()
    for name in ("everyday", "paper", "degenerate", "control", "portfolio", "growth"):
        assert (tmp_path / "new" / f"{name}.md").read_text(encoding="utf-8") in out
        assert read(tmp_path / "new" / f"{name}.csv")
    assert not list(tmp_path.rglob("*.png"))
    assert all(f"needs {package}: pip install" in err for package in EXTRAS)
    for name in ("control", "portfolio"):
        assert {run["solved"] for run in read(tmp_path / "new" / f"{name}.csv")} == {"True"}
    ours = [run for run in read(tmp_path / "new" / "growth.csv") if run["Solver"] == "critsqp"]
    assert [run["Status"] for run in ours] == ["0", "4", "0", "0"]
    if sys.platform == "linux":
        assert 10 < float(read(tmp_path / "new" / "control.csv")[0]["megabytes"]) < 300


def test_only_the_chosen_parts_run_and_draw(tiny, tmp_path):
    pytest.importorskip("matplotlib")
    main(["benchmark", "--quick", "--output", str(tmp_path), "--parts", "paper", "convergence"])
    figures = {path.stem for path in tmp_path.glob("*.png")}
    assert figures == {"paper-4-1", "paper-4-2", "convergence"}
    assert {path.stem for path in tmp_path.glob("*.csv")} == {"paper", "convergence"}


def test_hock_schittkowski_part(tiny, tmp_path):
    pytest.importorskip("optiprofiler")
    main(["benchmark", "--quick", "--output", str(tmp_path), "--parts", "hock-schittkowski"])
    runs = read(tmp_path / "hock-schittkowski.csv")
    assert {run["problem"] for run in runs} == {"HS6"}
    assert float(runs[0]["minimum"]) == pytest.approx(0, abs=1e-9)


def test_bad_arguments_are_named(tmp_path, capsys):
    (tmp_path / "file").touch()
    for arguments in (["--parts", "papers"], ["--output", str(tmp_path / "file")]):
        with pytest.raises(SystemExit, match="2"):
            main(["benchmark", *arguments])
        assert arguments[1] in capsys.readouterr().err
