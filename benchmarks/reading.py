"""The .m reader against matpowercaseframes."""

from collections.abc import Iterator

import numpy as np
from matpowercaseframes import CaseFrames
from measure import Row, at_least, medians, timed

from nks_cases import catalog, read


def against_matpowercaseframes(repeats: int) -> Iterator[Row]:
    path = str(catalog.find("case_SyntheticUSA"))
    ours, theirs = read(path), CaseFrames(path)
    np.testing.assert_array_equal(ours.buses.pd, theirs.bus["PD"])
    np.testing.assert_array_equal(ours.units.pg, theirs.gen["PG"])
    np.testing.assert_array_equal(ours.branches.x, theirs.branch["BR_X"])

    times = medians(
        repeats, ours=lambda: timed(read, path)[0], peer=lambda: timed(CaseFrames, path)[0]
    )
    work = "reading case_SyntheticUSA against matpowercaseframes"
    detail = f"{times['ours']:.2f} s against {times['peer']:.2f} s"
    yield at_least(work, detail, times["peer"] / times["ours"], 2)
