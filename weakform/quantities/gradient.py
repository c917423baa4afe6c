"""The derivatives of one number, as they add up; and the signs that one does not exist."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from weakform.errors import WeakformError, warn
from weakform.intervals import Reals
from weakform.mesh.communicator import Communicator
from weakform.mesh.mesh import comm_of
from weakform.pointwise import is_symbolic
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.fields.field import Field, element_of, with_values

Key = tuple[object, ...]
"""The name of a parameter or a coefficient, and then any keys of its dict by region."""
STATE: Key = ()
"""Stands for the solution, on which all the derivatives depend."""
_KINK = 1e-9
"""Derivatives from two sides that differ by this share are different."""


def is_number(value: object) -> bool:
    if is_symbolic(value):
        return getattr(value, "is_number", False) and not callable(value)
    return not callable(value) and not isinstance(value, Mapping)


class Gradient:
    """`values` are those of the parameters and coefficients. Each rank adds its own share."""

    def __init__(
        self,
        values: Mapping[str, object],
        comm: Communicator,
        labels: Mapping[str, str | None] | None = None,
    ) -> None:
        self.values, self.comm, self.labels = values, comm, labels or {}
        """The names that the result has in place of some of those, or None to leave them out."""
        self.totals: dict[Key, np.ndarray] = {
            key: np.zeros(value.space.size if isinstance(value, Field) else ())
            for key, value in self.leaves()
        }
        self.gross: dict[Key, float] = defaultdict(float)
        """The sum of the magnitudes of what was added."""
        self._gaps: dict[tuple[Key, str], float] = defaultdict(float)
        self._fronts: dict[tuple[Key, str, str], tuple[float, float]] = {}
        self._lacking: dict[Key, str] = {}

    def leaves(self) -> Iterator[tuple[Key, object]]:
        """The numbers and fields among the values."""

        def visit(key: Key, value: object) -> Iterator[tuple[Key, object]]:
            if isinstance(value, Mapping):
                for part, item in value.items():
                    yield from visit((*key, part), item)
            elif isinstance(value, Field) or is_number(value):
                yield key, value

        for name, value in self.values.items():
            yield from visit((name,), value)

    def finite(self, key: Key, shares: np.ndarray, text: str) -> bool:
        """Note the size of some shares, and that the derivative is lost if they have none."""
        size = float(np.abs(shares).sum())
        if not size < np.inf:
            self.lacks(key, f"the derivative of {text} is not finite")
            return False
        self.gross[key] += size
        return True

    def lacks(self, key: Key, cause: str) -> None:
        self._lacking.setdefault(key, cause)

    def kink(self, key: Key, text: str, gaps: Reals) -> None:
        """Hear by how much the shares differ between the two sides of a switch."""
        self._gaps[key, text] += float(np.nan_to_num(np.abs(gaps)).sum())

    def front(self, key: Key, text: str, front: str, values: Reals) -> None:
        """Hear of a function that changes sign where a term jumps."""
        low, high = self._fronts.get((key, text, front), (np.inf, -np.inf))
        self._fronts[key, text, front] = (
            float(np.fmin(low, np.min(values))),
            float(np.fmax(high, np.max(values))),
        )

    def total(self, key: Key, value: object) -> np.ndarray:
        """Over all ranks."""
        if isinstance(value, Field) and comm_of(mesh := value.space.mesh).distributed:
            return dofmap_of(mesh, (element_of(value.space),)).total(self.totals[key])
        return self.comm.sum(self.totals[key] + 0.0)

    def _doubts(self) -> tuple[dict[Key, str], list[str]]:
        """Why derivatives do not exist; and the terms that have a kink at the solution."""
        shares = self.comm.gathered([(self._lacking, self._fronts, self._gaps, self.gross)])
        lacking: dict[Key, str] = {}
        kinks = []
        for own, fronts, gaps, _ in shares:
            lacking = own | lacking
            for place in fronts:
                ends = [share[1][place] for share in shares if place in share[1]]
                if np.min(ends) <= 0 <= np.max(ends):
                    lacking.setdefault(place[0], f"{place[1]} jumps where {place[2]} = 0")
            for (key, text), gap in gaps.items():
                if gap > _KINK * sum(share[3].get(key, 0.0) for share in shares):
                    if key == STATE:
                        kinks.append(text)
                    else:
                        lacking.setdefault(key, f"{text} has a kink at just this value")
        return lacking, list(dict.fromkeys(kinks))

    def require_smooth(self) -> None:
        """Refuse a term that jumps with the solution."""
        if STATE in (lacking := self._doubts()[0]):
            raise WeakformError(
                f"No derivative exists, or none that an adjoint can find: {lacking[STATE]}, at "
                "this solution. Smooth that term, as with tanh, or take differences of solves."
            )

    def result(self) -> dict[str, object]:
        self.require_smooth()
        lacking, kinks = self._doubts()
        notes = [
            f"The solution lies on a kink of {text}, so the derivatives may differ from side to "
            "side. These may be neither."
            for text in kinks
        ]
        result: dict[str, object] = {}
        for key, value in self.leaves():
            if (name := self.labels.get(str(key[0]), str(key[0]))) is None:
                continue
            total, shown = self.total(key, value), (name, *key[1:])
            if cause := lacking.get(key) or lacking.get(key[:1]):
                notes.append(
                    f"No derivative by {name} exists, or none that an adjoint can find: {cause}. "
                    "It is given as nan."
                )
                total = np.full(np.shape(total), np.nan)
            place: dict = result
            for part in shown[:-1]:
                place = place.setdefault(part, {})
            place[shown[-1]] = (
                with_values(value, total) if isinstance(value, Field) else float(total)
            )
        for note in dict.fromkeys(notes) if self.comm.rank == 0 else ():
            warn(note)
        return result
