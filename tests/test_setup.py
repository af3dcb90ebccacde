"""scripts/setup.sh and the Makefile, with mocks of pip, apt-get and sudo; and conftest.py."""

import shutil
import subprocess
import venv

import pytest

from support import ROOT, run_python

TOOLS = "bash cat cksum dirname env grep make rm sed sort tail touch"
PIP = """import pathlib, sys
if __name__ == "__main__":
    with open(pathlib.Path(sys.prefix).parent / "log", "a") as log:
        print("pip", *sys.argv[1:], file=log)
    program = pathlib.Path(sys.prefix, "bin", "nks")
    program.write_text('#!/bin/sh\\necho "ran nks $*"')
    program.chmod(0o755)
"""


class Machine:
    """A PATH that holds only what a test puts there, and a venv whose pip installs nothing."""

    def __init__(self, folder):
        self.bin, self.venv, self.log = folder / "bin", folder / "my venv", folder / "log"
        self.bin.mkdir()
        self.log.touch()
        for tool in TOOLS.split():
            (self.bin / tool).symlink_to(shutil.which(tool))
        venv.create(self.venv, symlinks=True)
        self.site = next(self.venv.glob("lib/*/site-packages"))
        self.module("pip/__main__.py", PIP)

    def module(self, name, text=""):
        (self.site / name).parent.mkdir(exist_ok=True)
        (self.site / name).write_text(text)

    def command(self, name, body):
        (self.bin / name).write_text(f'#!/bin/sh\necho "{name} $*" >>"{self.log}"\n{body}\n')
        (self.bin / name).chmod(0o755)

    def add_petsc(self, version, load="pass"):
        self.module("mpi4py.py")
        self.module("petsc4py/__init__.py", f"__version__ = {version!r}")
        self.module("petsc4py/lib.py", f"def ImportPETSc(): {load}")
        self.command("mpiexec", "")

    def run(self, *command, **env):
        return subprocess.run(
            command or ["make", "solve"],
            env={"PATH": str(self.bin), "VENV": str(self.venv), **env},
            cwd=ROOT,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
        )


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_without_apt_it_names_the_other_ways_and_solves_on_one_process(machine):
    done = machine.run()
    assert done.returncode == 0, done.stderr
    for words in ("build-petsc.sh", "conda create", "module load", "embedded engine"):
        assert words in done.stderr
    assert "ran nks solve case9241pegase" in done.stdout
    assert "numpy<2" not in machine.log.read_text()


def test_ci_fails_without_petsc(machine):
    done = machine.run("bash", ".ci/run")
    assert done.returncode != 0
    assert "PETSc is required" in done.stderr


@pytest.mark.parametrize(
    ("user", "sudo", "reason"),
    [
        (0, None, "apt-get could not install python3-petsc4py-real"),
        (1000, None, "it takes root to run: apt-get install python3-petsc4py-real"),
        (1000, "exit 1", "it takes root"),
        (1000, 'shift; exec "$@"', "apt-get could not install"),
    ],
)
def test_it_says_why_debian_packages_cannot_be_had(machine, user, sudo, reason):
    machine.command("id", f"echo {user}")
    machine.command("true", "")
    machine.command("apt-get", "exit 100")
    if sudo:
        machine.command("sudo", sudo)
    done = machine.run()
    if "this system's packages are for Python" in done.stderr:
        pytest.skip("the system's Python is too old for apt-get to be tried")
    assert done.returncode == 0, done.stderr
    assert reason in done.stderr
    assert ("apt-get" in machine.log.read_text()) == ("could not" in reason)


@pytest.mark.parametrize(("version", "pinned"), [("3.18.5", True), ("3.24.0", False)])
def test_a_petsc_that_imports_is_used_and_set_up_once(machine, version, pinned):
    machine.add_petsc(version)
    machine.command("apt-get", "exit 100")
    assert machine.run().returncode == 0
    assert machine.run().stderr == ""
    install, *launches = machine.log.read_text().splitlines()
    assert ("numpy<2" in install) == pinned
    assert launches == [f"mpiexec -n 2 {machine.venv}/bin/nks solve case9241pegase"] * 2


def test_a_petsc_that_does_not_load_is_explained(machine):
    machine.add_petsc("3.24.0", load="raise ImportError('no libpetsc.so')")
    done = machine.run()
    assert "does not load: ImportError: no libpetsc.so" in done.stderr
    assert "mpiexec" not in machine.log.read_text()


def test_an_install_that_failed_is_tried_again(machine):
    machine.module("pip/__main__.py", PIP + "    sys.exit(1)")
    assert machine.run().returncode != 0
    machine.module("pip/__main__.py", PIP)
    assert machine.run().returncode == 0
    assert machine.log.read_text().count("pip install") == 2


def test_a_missing_python_is_explained(machine):
    (machine.venv / "bin/python").unlink()
    done = machine.run()
    assert done.returncode != 0
    assert "needs Python 3.11" in done.stderr


def run_suite(folder, source, **how):
    for name in ("conftest.py", "support.py"):
        shutil.copy(ROOT / "tests" / name, folder)
    (folder / "test_it.py").write_text(source)
    return run_python("-m", "pytest", cwd=folder, timeout=90, **how)


@pytest.mark.parametrize(
    ("ci", "status", "outcome"), [("", 0, "1 skipped"), ("true", 1, "1 error")]
)
def test_the_petsc_marker_skips_except_in_ci(tmp_path, ci, status, outcome):
    source = """import sys, pytest
sys.modules["petsc4py"] = None
@pytest.mark.petsc
def test(): pass
"""
    done = run_suite(tmp_path, source, env={"CI": ci})
    assert done.returncode == status
    assert outcome in done.stdout


@pytest.mark.petsc
@pytest.mark.parametrize("failing_rank", [None, 1])
def test_one_rank_reports_and_any_rank_fails_the_suite(tmp_path, failing_rank):
    source = f"""from mpi4py import MPI
def test():
    assert MPI.COMM_WORLD.rank != {failing_rank}
    MPI.COMM_WORLD.Barrier()
"""
    done = run_suite(tmp_path, source, ranks=2)
    if failing_rank is None:
        assert (done.returncode, done.stdout.count("1 passed")) == (0, 1)
    else:
        assert done.returncode != 0
        assert "failed on rank 1" in done.stderr
        assert "assert 1 != 1" in done.stderr
