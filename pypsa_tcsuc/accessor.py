"""`n.tcsuc`: the package's functions as methods of a PyPSA network."""

from functools import partial, update_wrapper
from typing import Any

import pypsa

_FUNCTIONS = ("solve", "create_model", "solve_model", "audit", "evaluate", "sweep")


class Accessor:
    """`n.tcsuc.solve(...)` is `tc.solve(n, ...)`, and likewise for the other functions."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    def __getattr__(self, name: str) -> Any:
        import pypsa_tcsuc

        if name not in _FUNCTIONS:
            raise AttributeError(f"n.tcsuc has no '{name}'. It has: {', '.join(_FUNCTIONS)}.")
        function = getattr(pypsa_tcsuc, name)
        return update_wrapper(partial(function, self._n), function, updated=())

    def __dir__(self) -> list[str]:
        return list(_FUNCTIONS)


# PyPSA has no registry for accessors. A property is not stored, so copies and pickles are safe.
pypsa.Network.tcsuc = property(Accessor)  # type: ignore[attr-defined]
