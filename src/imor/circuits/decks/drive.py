"""The sources of a deck, grouped by the shape of their waveforms, and the state that they start from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from imor._errors import InputError, NetlistError, SingularShiftError, warn
from imor._linalg.sparse.pencil import Pencil, SingularMatrixError, factorize
from imor._types import Array, Sparse
from imor.circuits.decks.deck import Deck, Sources
from imor.circuits.netlist import Shape
from imor.simulation.grouping import LEVEL_DIGITS, group
from imor.simulation.source_cards import from_card
from imor.simulation.source_table import SourceTable
from imor.simulation.waveforms import PWL, Pulse, Waveform

#: The operating point looks just before t = 0, so that a jump at 0 is still to come.
_BEFORE_ZERO = -1e-300
#: The numbers on a PULSE card that goes as far as its width, and as far as its cycles.
_WITH_WIDTH = 6
_WITH_CYCLES = 8


@dataclass(frozen=True)
class Drive:
    """The value of every source: u(t) = offsets + gains · shapes(t).

    `table` holds the shapes as arrays. Their objects are made only on request, since a grid may have a shape
    for each of its loads.
    """

    offsets: Array
    gains: Sparse
    table: SourceTable
    make_shape: Callable[[int], Waveform]

    @cached_property
    def shapes(self) -> list[Waveform]:
        """The shapes as waveforms."""
        return [self.make_shape(k) for k in range(len(self.table))]

    @cached_property
    def initial_shapes(self) -> Array:
        """The shapes at the operating point."""
        return self.table.at(_BEFORE_ZERO)

    @property
    def initial(self) -> Array:
        """The sources at the operating point."""
        return self.offsets + self.gains @ self.initial_shapes


@dataclass(frozen=True)
class _SourceGroup:
    """Source columns[k] is offsets[k] + gains[k] times shape number shape_of[k] of the table."""

    columns: Array
    offsets: Array
    gains: Array
    shape_of: Array
    table: SourceTable
    make_shape: Callable[[int], Waveform]


#: Sources, and the offsets and scales that make them of one waveform.
_Pattern = tuple[Array, Array | float, Array | float, Waveform]


def drive_of(sources: Sources, step: float, stop: float, replaced: Mapping[int, Waveform]) -> Drive:
    """The sources in `.tran step stop`, of which those in `replaced` follow another waveform."""
    groups: list[_SourceGroup] = []
    patterns: list[_Pattern] = []
    for shape in sources.shapes:
        plain = _plain_pulses(shape, step) if shape.kind == "pulse" else _plain_polylines(shape)
        if plain:
            groups.append(plain)
            shape = _rows(shape, ~np.isin(shape.columns, plain.columns))
        patterns += _patterns(sources, shape) if len(shape.columns) else []
    patterns += [(np.array([column]), 0.0, 1.0, waveform) for column, waveform in replaced.items()]
    return _assembled(np.nan_to_num(sources.dc), [*groups, _grouped(patterns, step, stop)])


def _assembled(offsets: Array, groups: list[_SourceGroup]) -> Drive:
    """Where a source is named twice, the last counts. Shapes that no source follows are dropped."""
    firsts = np.cumsum([0, *(len(group.table) for group in groups)])
    gains = np.zeros(len(offsets))
    shape_of = np.zeros(len(offsets), dtype=np.int64)
    for first, own in zip(firsts, groups, strict=False):
        offsets[own.columns] = own.offsets
        gains[own.columns] = own.gains
        shape_of[own.columns] = first + own.shape_of
    live = np.flatnonzero(gains)
    used, columns = np.unique(shape_of[live], return_inverse=True)

    def make_shape(k: int) -> Waveform:
        owner = int(np.searchsorted(firsts, used[k], side="right")) - 1
        return groups[owner].make_shape(int(used[k] - firsts[owner]))

    matrix = sp.csr_array((gains[live], (live, columns)), shape=(len(offsets), len(used)))
    return Drive(offsets, matrix, SourceTable.joined([own.table for own in groups]).take(used), make_shape)


def _rows(shape: Shape, rows: Array) -> Shape:
    options = {name: values[rows] for name, values in shape.options.items()}
    return Shape(shape.kind, shape.columns[rows], shape.arguments[rows], options)


def _distinct_rows(keys: Array) -> tuple[Array, Array]:
    """The first of each set of equal rows, and the set of each row."""
    rows = np.ascontiguousarray(keys).view(f"V{8 * keys.shape[1]}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def _plain_pulses(shape: Shape, step: float) -> _SourceGroup | None:
    """The pulses that have a width and fit their periods, all at once. Others are left to `Pulse`."""
    if not _WITH_WIDTH <= shape.arguments.shape[1] <= _WITH_CYCLES:
        return None
    numbers = np.pad(shape.arguments, ((0, 0), (0, _WITH_CYCLES - shape.arguments.shape[1])))
    numbers[:, 3:5] = np.where(numbers[:, 3:5] == 0, step, numbers[:, 3:5])
    delay, rise, fall, width, period, _ = numbers[:, 2:].T
    fits = np.where(period == 0, width > 0, (rise + width + fall <= period) & (delay + period > delay))
    plain = fits & (numbers[:, 3:] >= 0).all(axis=1) & np.isfinite(numbers).all(axis=1)
    numbers = numbers[plain]
    firsts, shape_of = _distinct_rows(numbers[:, 2:])
    timings = numbers[firsts, 2:]
    delay, rise, fall, width, period, cycles = timings.T
    ends = np.cumsum([np.zeros_like(rise), rise, width, fall], axis=0)
    times = (delay + np.vstack([ends, np.maximum(period, ends[-1])])).T
    cycles = np.where(period == 0, 1, np.where(cycles == 0, np.inf, np.ceil(cycles)))
    table = SourceTable.of_polylines(times, np.array([0.0, 1.0, 1.0, 0.0, 0.0]), delay, cycles)
    initial, pulsed = numbers[:, :2].T
    return _SourceGroup(
        shape.columns[plain],
        initial,
        pulsed - initial,
        shape_of,
        table,
        lambda k: Pulse(0.0, 1.0, *timings[k].tolist()),
    )


def _plain_polylines(shape: Shape) -> _SourceGroup | None:
    """The PWL sources that are in order and do not repeat, all at once. Others are left to `PWL`."""
    count = shape.arguments.shape[1]
    if shape.kind != "pwl" or not count or count % 2:
        return None
    times = shape.arguments[:, ::2] + np.reshape(shape.options.get("td", 0.0), (-1, 1))
    values = shape.arguments[:, 1::2]
    plain = (np.diff(times) >= 0).all(axis=1) & np.isfinite(times + values).all(axis=1)
    plain &= shape.options.get("r", -1) == -1
    times, offsets = times[plain], values[plain, 0]
    swings = values[plain] - offsets[:, None]
    gains = np.take_along_axis(swings, np.abs(swings).argmax(axis=1)[:, None], axis=1)
    levels = swings / np.where(gains == 0, 1, gains)
    firsts, shape_of = _distinct_rows(np.hstack([times, np.round(levels, LEVEL_DIGITS) + 0.0]))
    times, levels = times[firsts], levels[firsts]
    table = SourceTable.of_polylines(times, levels, np.zeros(len(times)), np.ones(len(times)))
    return _SourceGroup(
        shape.columns[plain], offsets, gains[:, 0], shape_of, table, lambda k: PWL(times[k], levels[k])
    )


def _grouped(patterns: list[_Pattern], step: float, stop: float) -> _SourceGroup:
    levels, gains, shapes = group(pattern[3].with_defaults(step, stop) for pattern in patterns)
    sizes = [len(pattern[0]) for pattern in patterns]
    spread = [np.broadcast_arrays(*pattern[:3]) for pattern in patterns]
    columns, offsets, scales = (
        np.concatenate([np.zeros(0, int), *(row[k] for row in spread)]) for k in range(3)
    )
    entries, pattern_of = gains.tocoo(), np.repeat(np.arange(len(patterns)), sizes)
    gain, shape_of = np.zeros(len(patterns)), np.zeros(len(patterns), np.int64)
    gain[entries.row], shape_of[entries.row] = entries.data, entries.col
    return _SourceGroup(
        columns,
        offsets + scales * levels[pattern_of],
        scales * gain[pattern_of],
        shape_of[pattern_of],
        SourceTable.of(shapes),
        shapes.__getitem__,
    )


def _patterns(sources: Sources, shape: Shape) -> Iterator[_Pattern]:
    """A pattern for each timing among the sources."""
    numbers, levels = shape.arguments, shape.kind != "pwl" and shape.arguments.shape[1] > 1
    keys = np.column_stack([numbers, *shape.options.values()])
    if levels:
        keys[:, :2] = 0, 1
    timing_of = _distinct_rows(keys)[1]
    for alike in np.split(np.argsort(timing_of, kind="stable"), np.cumsum(np.bincount(timing_of))[:-1]):
        options = {name: float(values[alike[0]]) for name, values in shape.options.items()}
        try:
            pattern = from_card(shape.kind, keys[alike[0], : numbers.shape[1]].tolist(), options)
        except InputError as error:
            raise NetlistError(f"{sources.about(shape.columns[alike[0]])}: {error}") from None
        if isinstance(pattern, Pulse) and pattern.width == pattern.period == 0:
            warn(
                f"{sources.about(shape.columns[alike[0]])}: a PULSE of width 0 falls as soon as it has "
                "risen; for a step, which ngspice 39 makes of it, leave the width out"
            )
        if not levels:
            yield shape.columns[alike], 0.0, 1.0, pattern
        else:
            first, second = numbers[alike, 0], numbers[alike, 1]
            yield shape.columns[alike], first, second if shape.kind == "sin" else second - first, pattern


def steady_state(deck: Deck, pencil: Pencil, u: Array) -> Array:
    """The x with A x + B u = 0."""
    try:
        return pencil.factor(0).solve(deck.sources.B @ u)
    except SingularShiftError:
        raise _no_operating_point(deck) from None


def held_state(deck: Deck, A: Sparse, u: Array) -> Array:
    """The steady state while the nodes and inductors on .ic cards are held at their values."""
    (held, volts), right = deck.held, deck.sources.B @ u
    marks = sp.csr_array((np.ones(len(held)), (held, held)), shape=A.shape)
    try:
        return factorize(marks - (A - marks @ A)).solve(right - marks @ right + marks[:, held] @ volts)
    except SingularMatrixError:
        pass
    # A source may fix a held node already. Find the currents that hold the others.
    try:
        X = factorize(marks - A).solve(sp.hstack([sp.csr_array(right[:, None]), marks[:, held]]))
    except SingularMatrixError:
        raise _no_operating_point(deck) from None
    U, singular, Vt = np.linalg.svd(X[held, 1:])
    free = singular > 1e-10  # the ohms seen at the held nodes, with the 1 Ω that ties each to the ground
    x = X[:, 0] + X[:, 1:] @ (Vt[free].T @ (U[:, free].T @ (volts - X[held, 0]) / singular[free]))
    for k in np.flatnonzero(~np.isclose(x[held], volts, rtol=1e-6, atol=1e-9 * np.abs(x[held]).max()))[:5]:
        name = deck.equations.state_names[held[k]]
        warn(f".ic asks for {name} = {volts[k]:g}, but sources and inductors fix it at {x[held[k]]:g}")
    return x


def _no_operating_point(deck: Deck) -> NetlistError:
    deck.check_dc()
    return NetlistError(
        f"{deck.equations.netlist.naming.path}: the circuit has no DC operating point, since its controlled "
        "sources or negative elements put a pole at s = 0; add uic to .tran to start without one"
    )
