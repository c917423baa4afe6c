"""The assembled equation F(t, u, u_t) = 0. What does not change is assembled once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from weakform.errors import NotFiniteError, WeakformError
from weakform.modules.manifest import Kernel
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.pattern import BlockPattern
from weakform.runtime.kernels.assembly import Assembler
from weakform.runtime.kernels.distant import DistantPart

_TIMES_REMEMBERED = 6
_WORTH_FREEING = 10_000_000


class KernelSum:
    """A sum of kernels of one rank. Callers must not change what it returns."""

    def __init__(self, assembler: Assembler, rank: int, kernels: Sequence[Kernel]) -> None:
        self.assembler, self.rank, self.kernels = assembler, rank, kernels
        self.fresh = [k for k in kernels if k.varies or k.holds_unknown]
        self.scaled = {k: k.factor for k in kernels if k.factor and k not in self.fresh}
        """Those that change only by a function of time, with that function."""
        self.constant = not self.fresh and not self.scaled
        self._stateless = not any(k.holds_unknown for k in kernels)
        self._pieces: np.ndarray | None = None
        self._may_lighten = True
        self._ahead: dict[float, np.ndarray] = {}
        self._recent: dict[float, np.ndarray] = {}

    @property
    def pieces(self) -> np.ndarray:
        """The constant part, then what each function of time multiplies."""
        if self._pieces is None:
            pieces = [self.assembler.zeros(self.rank) for _ in range(1 + len(self.scaled))]
            for kernel in self.kernels:
                if kernel not in self.fresh:
                    place = 1 + list(self.scaled).index(kernel) if kernel.factor else 0
                    self.assembler.add(pieces[place], kernel)
            self._pieces = np.array(pieces) if self.scaled else pieces[0][None]
        return self._pieces

    @cached_property
    def _only(self) -> np.ndarray:
        """One object for all calls, by which callers know that nothing has changed."""
        return self.pieces[0]

    def lighten(self) -> None:
        """Free a large constant sum, unless it had to be made again before."""
        if self.constant and self._may_lighten and self.pieces.nbytes > _WORTH_FREEING:
            self._pieces, self._may_lighten = None, False
            vars(self).pop("_only", None)

    def anticipate(self, times: np.ndarray) -> None:
        """Evaluate the functions of time for many steps at once."""
        inputs = self.assembler.inputs
        columns = (inputs.call(f.function, None, times)[0] for f in self.scaled.values())
        table = np.column_stack([np.ones(len(times)), *columns])
        self._ahead = dict(zip(times.tolist(), table)) if np.isfinite(table).all() else {}

    def factors(self, time: float) -> np.ndarray:
        if time in self._ahead:
            return self._ahead[time]
        inputs = self.assembler.inputs
        functions = list(self.scaled.values())
        factors = np.array([1.0, *(inputs.call(f.function, None, time)[0] for f in functions)])
        if not np.isfinite(factors).all():
            culprit = functions[int(np.argmin(np.isfinite(factors))) - 1]
            raise NotFiniteError(f"{culprit.text} is not finite at the time {time:g}.")
        return factors

    def __call__(
        self, time: float, state: np.ndarray | None = None, rate: np.ndarray | None = None
    ) -> np.ndarray:
        if self.constant:
            return self._only
        if time in self._recent:
            return self._recent[time]
        if len(self.fresh) == len(self.kernels):
            result = self.assembler.zeros(self.rank)
        else:
            result = self.factors(time) @ self.pieces
        for kernel in self.fresh:
            self.assembler.add(result, kernel, time, state, rate)
        if self._stateless:
            if len(self._recent) == _TIMES_REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[time] = result
        return result


class Operator:
    """Some parts of the equation.

    Matrices are data on the system's pattern; vectors are additive.
    """

    def __init__(self, assembler: Assembler, parts: Sequence[str], lumped: bool = False) -> None:
        kernels = [kernel for kernel in assembler.inputs.manifest.kernels if kernel.part in parts]

        def having(role: str, rank: int) -> KernelSum:
            return KernelSum(assembler, rank, [kernel for kernel in kernels if kernel.role == role])

        self.dofmap, self.pattern, self.lumped = assembler.dofmap, assembler.pattern, lumped
        rates = assembler.inputs.manifest.rates
        self.partners = {**rates, **{rate: k for k, rate in rates.items()}}
        """The component whose rate the mass of an equation belongs to, if not its own."""
        self.stiffness, self.load = having("stiffness", 2), having("load", 1)
        self._mass, self._residual = having("mass", 2), having("residual", 1)
        self._jacobian = having("jacobian", 2)
        self._links = KernelSum(assembler, 2, [k for k in self._mass.kernels if k.links])
        self._lump: tuple[np.ndarray | None, np.ndarray] = None, np.zeros(0)
        self.empty, self.linear = not kernels, not self._residual.kernels
        self.constant = self.linear and self._mass.constant and self.stiffness.constant
        """Whether the matrices are the same at all times."""
        self._rate_in_residual = any(not kernel.linear for kernel in self._mass.kernels)
        reaching = [kernel for kernel in kernels if kernel.distant]
        self.distant = DistantPart(assembler, reaching) if reaching else None
        """What nonlocal integrals add to the Jacobian, which the matrices leave out."""
        self.affine = self.linear and all(k.distant.linear for k in kernels if k.distant)
        """Whether it is linear with its nonlocal integrals too."""

    def anticipate(self, times: np.ndarray) -> None:
        for part in (self.load, self.stiffness, self._mass):
            if part.scaled:
                part.anticipate(times)

    def lighten(self) -> None:
        """Free what linear steps need no more once they have their matrix."""
        for each in (self._mass, self.stiffness, self.pattern):
            each.lighten()

    def mass(
        self, time: float, state: np.ndarray | None = None, rate: np.ndarray | None = None
    ) -> np.ndarray:
        data = self._mass(time, state, rate)
        if self.lumped and self._lump[0] is not data:
            self._lump = data, lump(self.dofmap, self.pattern, data, self.partners)
        return self._lump[1] if self.lumped else data

    def jacobian(
        self, time: float, state: np.ndarray | None = None, rate: np.ndarray | None = None
    ) -> np.ndarray:
        if self.linear:
            return self.stiffness(time, state)
        data = self._jacobian(time, state, rate)
        return data + self.stiffness(time, state) if self.stiffness.kernels else data

    def residual(
        self, time: float, state: np.ndarray, rate: np.ndarray | None = None
    ) -> np.ndarray:
        product, result = self.pattern.product, -self.load(time, state)
        if self.stiffness.kernels:
            result += product(self.stiffness(time, state), state)
        inside = self._rate_in_residual and not self.lumped
        if not self.linear:
            result += self._residual(time, state, rate if inside else None)
        if rate is not None and inside and self._links.kernels:
            result += product(self._links(time), rate)
        if rate is not None and self._mass.kernels and not inside:
            mass = self.mass(time, state, rate)
            if np.count_nonzero(rate):
                result += product(mass, rate)
        return result


def lump(
    dofmap: DofMap,
    pattern: BlockPattern,
    data: np.ndarray,
    partners: Mapping[int, int] | None = None,
) -> np.ndarray:
    """Row sums on the diagonal; for a component that has a partner, on that of their block."""
    for element in (element for element in dofmap.elements if not element.sums_to_one):
        raise WeakformError(f"The mass matrix of {element.name} cannot be lumped.")
    own = [(partners or {}).get(k, k) for k in range(len(dofmap.blocks))]
    places = (
        np.concatenate([pattern.diagonal_of(*pair) for pair in enumerate(own)])
        if partners
        else pattern.diagonal
    )
    sums = np.add.reduceat(data, pattern.indptr[:-1])
    whole, diagonal_total = dofmap.total(np.array([sums, data[places]]))
    coupled = any(
        data[entries][(columns < other.start) | (columns >= other.stop)].any()
        for rows, other in zip(dofmap.blocks, (dofmap.blocks[k] for k in own))
        for entries in [slice(pattern.indptr[rows.start], pattern.indptr[rows.stop])]
        for columns in [pattern.indices[entries]]
    )
    if dofmap.comm.max(coupled or (whole * diagonal_total < 1e-8 * diagonal_total**2).any()):
        raise WeakformError(
            "The mass matrix cannot be lumped: its rows must have positive sums and couple no "
            "different unknowns. Use degree 1, or leave out lumped=True."
        )
    lumped = np.zeros_like(data)
    lumped[places] = sums
    return lumped
