"""The benchmarks take too long to run here. These tests find the stale names in them, and start two.

They check no call into FilterPy, dynamax or pyOMA2, which `make test` does not install.
"""

import math
import os
import re
import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import pytest

from benchmarks import accuracy, tuning
from tests.processes import tool
from tests.support import ROOT

NAMES = sorted(path.stem for path in (ROOT / "benchmarks").glob("[a-z]*.py"))
# Not "Too many arguments": mypy says that of right calls too, when it cannot count a starred list.
STALE = r"error: (?!Too many arguments).*\[(attr-defined|call-arg|name-defined|syntax)\]$"


@pytest.mark.parametrize("name", NAMES)
def test_it_imports(name, monkeypatch):
    if "filterpy.kalman" not in sys.modules and not find_spec("filterpy"):
        monkeypatch.setitem(sys.modules, "filterpy.kalman", kalman := ModuleType("filterpy.kalman"))
        kalman.ExtendedKalmanFilter = object  # the one class that is needed at import, as a base
    module = import_module(f"benchmarks.{name}")
    listed = re.search(r"\$\(ONLY\),([\w ]+)", (ROOT / "Makefile").read_text())[1].split()
    assert name not in listed or callable(module.main)


def test_they_use_only_attributes_and_arguments_that_our_code_has(tmp_path):
    (planted := tmp_path / "planted.py").write_text(
        "from stiffwatch import Monitor\ndef run(monitor: Monitor): monitor.no_such_method()\n"
    )
    # Without the libraries' types this takes a second, but it cannot see into pydantic's models.
    options = "--config-file=", "--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"
    options += "--check-untyped-defs", f"--cache-dir={os.devnull}"
    paths = os.environ | {"MYPYPATH": os.pathsep.join(["service", "ingest"])}
    lines = tool("mypy", *options, "benchmarks", planted, cwd=ROOT, env=paths).stdout.splitlines()
    stale = [line for line in lines if re.search(STALE, line)]
    assert [line for line in stale if "planted.py" not in line] == []
    assert len(stale) == 1


def test_the_accuracy_benchmark_scores_a_rough_trial(capsys):
    runs = [accuracy.replay_rough(5)]
    accuracy.print_verdicts(runs)
    accuracy.print_ranges(runs)
    printed = capsys.readouterr().out
    assert "Damaged, and called low: 0 of 1" in printed
    assert "| `overall` | at the end | 1 of 1 |" in printed


def test_the_tuning_benchmark_reports_what_gets_worse(capsys):
    tuning.main(
        ["--trials=1", "--first-seed=3", "--suites", "matched", "--only", "trend drift", "ground pair"]
    )
    printed = capsys.readouterr().out
    assert "| trend drift | matched: " in printed
    assert "| ground pair | nothing |" in printed


def test_its_search_finds_a_known_minimum():
    steps = tuning.search(lambda t: abs(math.log(t.drift / 0.005)) + abs(t.widest - 0.1), ["drift", "widest"])
    *_, (_, best, _) = steps
    assert (best.drift, best.widest) == pytest.approx((0.005, 0.1), rel=0.25)


def test_its_search_is_checked_on_other_seeds(capsys):
    tuning.main(["--trials=1", "--first-seed=2", "--suites", "matched", "--search", "error_per_loss"])
    printed = capsys.readouterr().out
    assert "error_per_loss = " in printed
    assert "Cost on other seeds" in printed
