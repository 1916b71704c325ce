"""The benchmarks take too long to run here. These tests find the stale names in them.

They check no result, and no call into FilterPy, dynamax or pyOMA2, which `make test` does not install.
"""

import os
import re
import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import pytest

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
