"""Stages and events for PETSc's `-log_view`. Without that option they do nothing."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

from nks.parallel.petsc import started

LOAD, SET_UP, SOLVE = _STAGES = ("nks load", "nks set-up", "nks solve")
RESIDUAL, JACOBIAN, FACTORIZATION = _EVENTS = ("NksResidual", "NksJacobian", "NksFactor")

_NOTHING = contextlib.nullcontext()


def logged(name: str) -> contextlib.AbstractContextManager[None]:
    """Count a block towards one of the stages or events above."""
    api = started()
    return _between(*_registered(api)[name]) if api and api.Log.isActive() else _NOTHING


@functools.cache
def _registered(api: Any) -> dict[str, tuple[Callable[[], None], Callable[[], None]]]:
    """All at once, because PETSc matches the ranks' stages and events by their order."""
    stages = {name: api.Log.Stage(name) for name in _STAGES}
    events = {name: api.Log.Event(name) for name in _EVENTS}
    return {name: (stage.push, stage.pop) for name, stage in stages.items()} | {
        name: (event.begin, event.end) for name, event in events.items()
    }


@contextlib.contextmanager
def _between(begin: Callable[[], None], end: Callable[[], None]) -> Iterator[None]:
    begin()
    try:
        yield
    finally:
        end()
