"""Lines and system switching devices."""

import numpy as np

from nks_cases.network import Branches
from nks_cases.psse.buses import BusIndex
from nks_cases.psse.records import Records
from nks_cases.table import Texts


def read_lines(records: Records, index: BusIndex, threshold: float) -> Branches:
    """Those with no resistance and a reactance within `threshold` join their buses."""
    r, x = records.get("R", 0), records["X"]
    return Branches(
        from_bus=index.rows(records, "I"),
        to_bus=index.rows(records, "J"),
        r=r,
        x=np.where((r == 0) & (np.abs(x) <= threshold), 0, x),
        b=records.get("B", 0),
        rate_a=records["RATE1"],
        rate_b=records["RATE2"],
        rate_c=records["RATE3"],
        ratio=np.zeros(len(records)),
        shift=np.zeros(len(records)),
        # 2 is a switch that is stuck closed.
        in_service=records.whole("STAT", 0, 2) > 0,
        name=circuit_names(records),
        shunt_from=records.get("GI", 0) + 1j * records.get("BI", 0),
        shunt_to=records.get("GJ", 0) + 1j * records.get("BJ", 0),
    )


def circuit_names(records: Records) -> Texts:
    """The circuit identifier, then the name where there is one."""
    circuit = np.where(records["CKT"] == "", "1", records["CKT"])
    if "NAME" not in records.columns:
        return circuit
    return np.char.strip(np.char.add(np.char.add(circuit, " "), records["NAME"]))
