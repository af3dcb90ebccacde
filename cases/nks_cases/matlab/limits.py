"""Limits that keep a faulty file from taking all the time or memory there is."""

from math import prod

from nks_cases.errors import InputError

MAX_NESTING = 50
#: Operands outside the plain rows of tables, which the fast path reads.
MAX_OPERANDS = 2_000_000
#: These two grow by one for each character of the file.
MAX_ELEMENTS = 10_000_000
MAX_STEPS = 500_000
#: All arrays together, as a multiple of the largest one allowed.
MAX_ARRAYS = 20


class Budget:
    """What a file of so many characters may still spend."""

    def __init__(self, characters: int) -> None:
        self._largest = MAX_ELEMENTS + characters
        self._elements = MAX_ARRAYS * self._largest
        self._steps = MAX_STEPS + characters

    def allocate(self, *shape: float) -> None:
        """Account for an array before it is made."""
        size = prod(max(extent, 1) for extent in shape)
        if not size <= self._largest:
            raise InputError(
                f"an array of {size:.3g} elements is past the limit of {self._largest:,}"
            )
        self._elements -= int(size)
        if self._elements < 0:
            limit = MAX_ARRAYS * self._largest
            raise InputError(f"the file computes more than the limit of {limit:,} elements")

    def step(self, count: int = 1) -> None:
        self._steps -= count
        if self._steps < 0:
            raise InputError(f"the file takes more than the limit of {MAX_STEPS:,} steps")
