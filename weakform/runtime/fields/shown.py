"""How a field reaches the user: as a picture, an animation or a file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from weakform.errors import WeakformError, require_count
from weakform.files import PathLike
from weakform.mesh.mesh import Mesh, comm_of
from weakform.results.record import Frame, Record
from weakform.runtime.fields.drawn import Drawn
from weakform.runtime.fields.plotting import VECTORS, plot_field


class Shown(ABC):
    """That side of a `Field`."""

    name: str
    _time: float | None
    _clock: str | None = None
    """The name of the time."""

    @abstractmethod
    def _drawn(self) -> Drawn: ...

    @abstractmethod
    def _record(self, series: bool = False) -> Record: ...

    @abstractmethod
    def _named(self, name: str) -> Shown:
        """Its values of one time, under another name."""

    @abstractmethod
    def _on_cells_of(self, mesh: Mesh) -> Shown:
        """Itself, unless it must be interpolated."""

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw on matplotlib axes, and return them: a curve, a colour map, or a body's surface.

        A vector shows its length. `arrows`, `streamlines` and `deformed` take a vector field, or
        True for this one; `scale` magnifies the last. `slice={"z": 0.5}` or `slice=(point, normal)`
        cuts a body, and `line=(start, end)` gives a curve. On a plane, `levels` adds level lines.
        Of complex values, `part` is "real" (the default), "imag" or "abs". Other options go to
        matplotlib.
        """
        if options.pop("over_time", False):
            raise WeakformError(f"over_time needs a solution in time, and {self.name} has none.")
        field, options = self._scene(self._time, options)
        return plot_field(field, ax, **options)

    def animate(self, path: PathLike | None = None, *, frames: int = 100, **options: Any) -> Any:
        """`plot` at up to `frames` of the kept times, as a matplotlib animation.

        With a `path`, it is saved as .gif, .html or, by ffmpeg, .mp4.
        """
        from weakform.runtime.fields.animating import animate

        if len(times := self._kept_times()) < 2:
            raise WeakformError(f"An animation needs several kept times, and {self.name} has not.")
        scene_at, most = partial(self._scene, options=options), require_count("frames", frames, 2)
        return animate(scene_at, times, self._clock or "t", path, most)

    def _scene(self, time: float | None, options: dict[str, Any]) -> tuple[Drawn, dict[str, Any]]:
        """With the vector fields among the options as pictures take them, at one time."""
        own, result = self._at_time(time), {k: v for k, v in options.items() if k not in VECTORS}
        part = result.pop("part", None)
        for name in (n for n in VECTORS if options.get(n) is not None and options[n] is not False):
            other = self if options[name] is True else options[name]
            if not isinstance(other, Shown):
                raise WeakformError(f"{name}= takes a vector field or True, not {other!r}.")
            result[name] = other._at_time(time)._on_cells_of(own._drawn().mesh)._drawn()
            result[name] = result[name].of_part(part if part == "imag" else None)
        return own._drawn().of_part(part), result

    def _repr_png_(self) -> bytes | None:
        from weakform.pictures.notebooks import png

        mesh, panels = self._shown()[0]._drawn().mesh, [field.plot for field in self._shown()]
        return None if comm_of(mesh).distributed else png(panels, mesh.dim, len(mesh.cells))

    def write(self, path: PathLike, *, fields: Iterable[Shown] | Mapping[str, Shown] = ()) -> None:
        """Write a .vtu or .csv file, a .pvd time series, or a .npz file for `load_solution`.

        `fields` are written too, each at the time of the file, by their names or those of a dict.
        """
        from weakform.results.writing import SERIES, checked_suffix, write

        if isinstance(fields, Shown) or not isinstance(fields, Iterable):
            fields = [cast(Shown, fields)]
        pairs = fields.items() if isinstance(fields, Mapping) else [(None, f) for f in fields]
        extras: list[Callable[[Frame], Record]] = []
        for name, given in pairs:
            if not isinstance(given, Shown):
                raise WeakformError(
                    f"fields= takes fields, such as solution.derived(expression), not {given!r}."
                )
            for k, field in enumerate(parts := given._shown()):
                label = field.name if name is None or len(parts) > 1 else str(name)
                extras.append(partial(given._beside, k, label))
        write(self._record(checked_suffix(path) in SERIES)._replace(extras=extras), path)

    def _beside(self, k: int, name: str, frame: Frame) -> Record:
        """Its unknown k at the time of a frame, and on the same cells."""
        field = self._at_time(frame.time)._shown()[k]._on_cells_of(frame.mesh)
        record = field._named(name)._record()
        return record._replace(frames=[record.frames[0]._replace(time=frame.time)])

    def _shown(self) -> Sequence[Shown]:
        """Itself; or each unknown, of a system."""
        return [self]

    def _kept_times(self) -> np.ndarray:
        return np.zeros(0)

    def _at_time(self, time: float | None) -> Shown:
        """The field at that time, if it changes."""
        return self
