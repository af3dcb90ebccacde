"""Devices whose power depends on the voltages, one kind a file. Each adds a term to f(x, p)."""

from nks.grid.subnetwork import Subnetwork
from nks.model.devices.base import Device
from nks.model.devices.loads import VoltageDependentLoads
from nks.model.devices.term import Term
from nks_cases.network import Network

KINDS: list[type[Device]] = [VoltageDependentLoads]


def terms(grid: Subnetwork, network: Network) -> tuple[Term, ...]:
    """One for each kind that the case has, and so the same kinds on every rank."""
    devices = (kind.of(grid.part, network) for kind in KINDS)
    return tuple(Term(grid, device) for device in devices if device is not None)
