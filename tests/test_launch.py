"""Telling the ranks of one job from the tasks of a farm, by what launchers set."""

import os

import pytest

from nks import cli, launch

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}
PMIX = STEP | {"PMIX_RANK": "3"}
PMI2 = STEP | {"PMI_SIZE": "4", "PMI_RANK": "3"}
OPEN_MPI = STEP | {"OMPI_COMM_WORLD_SIZE": "8", "OMPI_COMM_WORLD_RANK": "5"}
HYDRA = STEP | {"PMI_SIZE": "8", "PMI_RANK": "5", "MPI_LOCALNRANKS": "2"}


@pytest.mark.parametrize(
    ("variables", "words", "expected"),
    [
        (STEP, "solve a", (0, 1)),
        (PMIX, "solve a", (3, 4)),
        (PMI2, "solve a", (3, 4)),
        (STEP | {"I_MPI_PMI_LIBRARY": "libpmi.so"}, "solve a", (3, 4)),
        (PMIX, "solve a --engine embedded", (0, 1)),
        (PMI2, "--verbose study methods a --engine=embedded", (0, 1)),
        (PMIX, "solve a --engine embedded --engine petsc", (3, 4)),
        (PMIX, "contingency a --engine embedded", (3, 4)),
        (OPEN_MPI, "solve a --engine embedded", (5, 8)),
        (HYDRA, "solve a --engine embedded", (5, 8)),
    ],
)
def test_rank_and_size(monkeypatch, variables, words, expected):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "unsetenv", lambda name: None)
    monkeypatch.setattr(os, "putenv", lambda name, value: None)
    monkeypatch.setattr(launch, "_alone", False)
    cli._settle_task_farm(words.split())
    assert (launch.launched_rank(), launch.launched_ranks()) == expected
