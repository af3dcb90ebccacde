"""Newton's step with further unknowns, each with an equation of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nks_cases.table import Floats


def border_step(
    correction: Floats, response: Floats, row: Callable[[Floats], Any], corner: Any, g: Any
) -> Any:
    """The ν of a bordered system, by block elimination (Keller, 1977).

        ⎡ J   b ⎤ ⎡ d ⎤   ⎡ f ⎤        ν = (g − cᵀJ⁻¹f) / (e − cᵀJ⁻¹b)
        ⎣ cᵀ  e ⎦ ⎣ ν ⎦ = ⎣ g ⎦        d = J⁻¹f − ν J⁻¹b

    It takes `correction` = J⁻¹f, `response` = J⁻¹b, `row`(v) = cᵀv and `corner` = e. Islands share
    no entry of J, so with an item for each in e, g and cᵀv, one response serves all their borders.
    Where the divisor is zero, so is ν.
    """
    divisor = np.asarray(corner - row(response), float)
    return np.divide(g - row(correction), divisor, out=np.zeros_like(divisor), where=divisor != 0)
