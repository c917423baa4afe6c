"""A solution as a function of time: polynomials through its kept frames, with their errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from weakform.elements.polynomials import Axes
from weakform.errors import WeakformError, warn
from weakform.intervals import Reals
from weakform.mesh.mesh import Mesh, comm_of
from weakform.results.record import Frame, Labels
from weakform.runtime.dofs.points import Points, at_nodes
from weakform.runtime.inputs.coefficients import Arguments, Context
from weakform.runtime.inputs.sampling import sample_nodal, spatial_arguments

_EPSILON = float(np.finfo(float).eps)
_SUMMED_ROUNDING = 1e-12
"""What a time gathers, relative to the largest, when it is a sum of thousands of steps."""
_SHARE_OF_A_STEP = 1e-6
"""Times that differ by more than this share of a step are different, however large they are."""

# Errors of interpolation in time, relative to the range of the solution's values.
_WORTH_STEPPING = 1e-7
"""A tenth of the tolerance by which steps are chosen."""
_WORTH_SAYING = 1e-4
_SOLVER_NOISE = 1e-10
"""Relative to the values themselves: what the solvers leave in a solution that is constant."""

_STRAIGHT = 1e-3
"""How far, relative to its range, a solution may bend between two of its turning times."""

_MOST_FRAMES = 8
_LOBATTO = (1 + np.array([-0.765055, -0.285232, 0.285232, 0.765055])) / 2
"""The inner nodes of a quintic, which has the order of the default scheme."""
_VALUES_REMEMBERED = 2**23


def rounding_of(times: np.ndarray) -> np.ndarray:
    """For each kept time, how far off a time may be and still mean it."""
    steps = np.abs(np.diff(times, prepend=np.inf, append=np.inf))
    shorter = np.minimum(steps[:-1], steps[1:])
    summed = np.minimum(_SUMMED_ROUNDING * np.abs(times).max(), _SHARE_OF_A_STEP * shorter)
    return np.maximum(summed, 4 * _EPSILON * np.abs(times))


class Piece(NamedTuple):
    """A polynomial in time, by its nodal values at some times: a row to each."""

    mesh: Mesh
    times: np.ndarray
    values: np.ndarray

    def weights(self, t: Reals, order: int) -> np.ndarray:
        """What each row contributes to the derivative of this order; shape (rows, *t.shape)."""
        if len(self.times) == 1:
            return np.full((1, *np.shape(t)), float(not order))
        start, length = self.times[0], self.times[1] - self.times[0]
        nodes, rows = (self.times - start) / length, []
        for k, node in enumerate(nodes):
            others = np.delete(nodes, k)
            factors = polynomial.polyder(polynomial.polyfromroots(others), order)
            rows.append(polynomial.polyval((t - start) / length, factors) / np.prod(node - others))
        return np.array(rows) / length**order


class Interpolant:
    """The `Sampler` of a scalar solution in time, for a coefficient that has a time.

    `resume` steps from a frame to a time. `skipped` tells that `keep=` left steps out.
    """

    def __init__(
        self,
        labels: Labels,
        frames: Sequence[Frame],
        resume: Callable[[Frame, float], Frame] | None,
        skipped: bool,
        context: Context,
        candidates: Sequence[int],
    ) -> None:
        self.context, self.candidates, self.skipped = context, candidates, skipped
        self.element, self.clock = labels.elements[0], labels.time
        self.backward = float(frames[0].time or 0) > float(frames[-1].time or 0)
        self.frames = frames[::-1] if self.backward else frames
        self.times = np.array([frame.time for frame in self.frames])
        self.rounding = rounding_of(self.times)
        comm = comm_of(frames[-1].mesh)
        # Stepping is collective, and ranks do not all sample a coefficient at the same times.
        self.resume = None if comm.distributed else resume
        high = comm.max(max(frame.state.max() for frame in frames))
        low = -comm.max(-min(frame.state.min() for frame in frames))
        self.range, self.noise = high - low, _SOLVER_NOISE * max(high, -low)
        self.piece = lru_cache(4 + _VALUES_REMEMBERED // (_MOST_FRAMES * frames[-1].state.size))(
            self._piece
        )
        self.nodal = lru_cache(6)(self._nodal)
        self.said: set[str] = set()

    def __call__(self, points: Points, axes: Axes, arguments: Arguments) -> np.ndarray:
        time = self._time_argument(points, arguments)
        used = spatial_arguments(self.context, self.frames[0].mesh.dim, points, arguments, time)
        order, across = axes.count(time), tuple(axis for axis in axes if axis != time)
        where = points, across, arguments, used
        if not np.ndim(arguments[time]):
            mesh, values = self.nodal(float(arguments[time]), order)
            return sample_nodal(mesh, self.element, values, *where)
        t, result = np.asarray(arguments[time], float), np.zeros(np.broadcast(*arguments).shape)
        places = self._places(t, order)
        for place in np.unique(places).tolist():
            piece = self.piece(place)
            rows = sample_nodal(piece.mesh, self.element, piece.values, *where)
            blended = sum(weight * row for weight, row in zip(piece.weights(t, order), rows))
            result = np.where(places == place, blended, result)
        return result

    def _time_argument(self, points: Points, arguments: Arguments) -> int:
        found = self.candidates
        if len(found) > 1 and points:
            found = [k for k in found if np.shape(arguments[k]) != points.shape]
        if len(found) != 1:
            raise WeakformError(
                f"{self.context.what} is a solution in time, and it is not clear which of its "
                "arguments is the time. Pass a function, such as lambda x, t: solution.at(t)(x)."
            )
        return found[0]

    def _nodal(self, t: float, order: int) -> tuple[Mesh, np.ndarray]:
        piece = self.piece(int(self._places(np.array(t), order)))
        return piece.mesh, piece.weights(t, order) @ piece.values

    def _places(self, t: np.ndarray, order: int) -> np.ndarray:
        """2 k stands for the frame k alone, and 2 k + 1 for the time from it to the next."""
        times, last = self.times, len(self.times) - 1
        early, late = t < times[0] - self.rounding[0], t > times[-1] + self.rounding[-1]
        if (early | late).any():
            kept = f"from {times[0]:.9g} to {times[-1]:.9g}" if last else f"at {times[0]:.9g} only"
            self._say(
                "outside",
                f"is needed at {self.clock} = {t[early | late].flat[0]:.9g}, but the solution "
                f"given for it was kept {kept}, so the nearest kept time is taken. Solve over the "
                "whole span and keep its times, or pass solution.at(time) to hold one.",
            )
        if not last:
            return np.zeros(t.shape, int)
        before = np.clip(np.searchsorted(times, t) - 1, 0, last - 1)
        nearest = before + (t - times[before] > times[before + 1] - t)
        on_frame = (np.abs(t - times[nearest]) <= self.rounding[nearest]) & (not order)
        return np.where(on_frame | early | late, 2 * nearest, 2 * before + 1)

    def _piece(self, place: int) -> Piece:
        k, between = divmod(place, 2)
        if not between:
            return Piece(self.frames[k].mesh, self.times[k : k + 1], self.frames[k].state[None])
        start, (early, late) = self.frames[k + self.backward], self.times[k : k + 2]
        piece, error = self._through_frames(k, start.mesh)
        if self.resume is not None and error > _WORTH_STEPPING * self.range + self.noise:
            inner = np.unique(early + (late - early) * _LOBATTO)
            inner = inner[(early < inner) & (inner < late)]
            rows = [self.resume(start, time).state for time in inner.tolist()]
            return Piece(
                start.mesh, np.append(piece.times[:2], inner), np.array([*piece.values[:2], *rows])
            )
        if self.skipped or error > _WORTH_SAYING * self.range + self.noise:
            known = np.isfinite(error) and not self.skipped
            self._say(
                "coarse",
                f"is interpolated between the kept times {early:.9g} and {late:.9g} of the "
                f"solution given for it, with an error {f'of about {error:.1e}' * known}"
                f"{'that they cannot tell' * (not known)}. Solve for it with "
                + ('keep="all".' if self.skipped else "shorter steps."),
            )
        return piece

    def _through_frames(self, k: int, mesh: Mesh) -> tuple[Piece, float]:
        """The best polynomial from frame k to the next, and its error midway.

        Frames join from the side on which they change it less, which keeps a kink out of it.
        """
        middle, states = self.times[k : k + 2].mean(), {}

        def through(chosen: list[int]) -> tuple[Piece, np.ndarray]:
            for j in chosen:
                if j not in states:
                    states[j] = self._carried(self.frames[j], mesh)
            piece = Piece(mesh, self.times[chosen], np.array([states[j] for j in chosen]))
            offsets = piece.times - middle
            others = ~np.eye(len(chosen), dtype=bool)
            ratios = np.divide(offsets, offsets - offsets[:, None], where=others, out=1.0 * ~others)
            return piece, ratios.prod(axis=1) @ piece.values

        chosen, changes = [k, k + 1], []
        best, midway = through(chosen)
        error = np.inf
        while len(chosen) < min(_MOST_FRAMES, len(self.frames)) and error > self.noise:
            trials = [
                (float(np.abs(value - midway).max()), j, piece, value)
                for j in (min(chosen) - 1, max(chosen) + 1)
                if 0 <= j < len(self.frames)
                for piece, value in [through([*chosen, j])]
            ]
            change, j, piece, midway = min(trials, key=lambda trial: trial[:2])
            chosen.append(j)
            changes.append(change)
            # One change alone may be small by symmetry, as at a point of inflection.
            if (len(changes) > 1 or len(self.frames) == 3) and max(changes[-2:]) < error:
                best, error = piece, max(changes[-2:])
        return best, error

    def _carried(self, frame: Frame, mesh: Mesh) -> np.ndarray:
        if frame.mesh is mesh:
            return frame.state
        nodes = at_nodes(mesh, self.element)
        where = nodes, (), nodes.x, range(mesh.dim)
        return sample_nodal(frame.mesh, self.element, frame.state, *where)[0]

    def _say(self, kind: str, message: str) -> None:
        if kind not in self.said:
            self.said.add(kind)
            warn(f"{self.context.what} {message}")


def turning_points(frames: Sequence[Frame]) -> tuple[np.ndarray, np.ndarray]:
    """Few of the kept times, between which the mean and the extremes are nearly linear in time;
    and those three, as rows.

    Steps that respect them cannot pass over a pulse. They are the same on all ranks.
    """
    comm, times = comm_of(frames[-1].mesh), np.array([frame.time for frame in frames])
    extremes = comm.max(np.array([(f.state.max(), -f.state.min()) for f in frames]))
    sums = comm.sum(np.array([(f.state.sum(), f.state.size) for f in frames]))
    curves = np.column_stack([extremes, sums[:, 0] / sums[:, 1]])
    allowed = _STRAIGHT * np.ptp(curves, axis=0) + _SOLVER_NOISE * np.abs(curves).max()
    chosen, stretches = {0, len(times) - 1}, [(0, len(times) - 1)] * (len(times) > 2)
    while stretches:
        a, b = stretches.pop()
        shares = (times[a:b, None] - times[a]) / (times[b] - times[a])
        beyond = np.abs(curves[a:b] - curves[a] - shares * (curves[b] - curves[a])) - allowed
        if beyond.max() > 0:
            chosen.add(k := a + int(beyond.max(axis=1).argmax()))
            stretches += [(a, k), (k, b)]
    kept = sorted(chosen, key=times.__getitem__)
    return times[kept], curves[kept].T


def time_candidates(labels: Labels, context: Context) -> list[int]:
    """The arguments of a coefficient that may stand for the time of a solution."""
    names = list(context.names)
    for name in (context.time, labels.time):
        if name is not None and name in names and name not in labels.coordinates:
            return [names.index(name)]
    if len(names) <= len(labels.coordinates) or not context.coordinates:
        return []
    return [k for k, name in enumerate(names) if name not in context.coordinates]
