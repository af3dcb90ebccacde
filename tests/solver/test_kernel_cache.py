"""Compiled kernels: cached for many processes at once, and no worse than slow without a cache."""

import pytest

from support import run_python, start_python

MODULE = """
import ast, sys
from nks.jit import kernel

@kernel
def twice(value):
    return 2 * value

print(twice(ast.literal_eval(sys.argv[1])), sum(twice.stats.cache_hits.values()))
"""


@pytest.fixture
def module(tmp_path):
    (path := tmp_path / "module.py").write_text(MODULE)
    return path


def test_processes_that_start_at_once_leave_a_sound_cache(module):
    answers = {"3": "6", "1.5": "3.0", "2j": "4j"}
    for job in [start_python(module, value) for value in answers]:
        assert job.communicate(timeout=120)[1] == ""
    for value, answer in answers.items():
        assert run_python(module, value).stdout.split() == [answer, "1"]


def test_a_damaged_cache_is_made_anew(module):
    run_python(module, 3)
    for path in module.parent.glob("__pycache__/*.nb?"):
        path.write_bytes(path.read_bytes()[:20])
    assert [run_python(module, 3).stdout.split() for _ in range(2)] == [["6", "0"], ["6", "1"]]


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_an_install_that_cannot_be_written(module, home_is_writable):
    # A file in the folder's place stops root too, which permissions would not.
    (blocked := module.parent / "__pycache__").touch()
    home = str(module.parent / "home" if home_is_writable else blocked)
    how = {"env": {"HOME": home, "XDG_CACHE_HOME": home}}
    run_python(module, 3, **how)
    assert run_python(module, 3, **how).stdout.split() == ["6", str(int(home_is_writable))]
