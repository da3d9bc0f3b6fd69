"""The method "adaptive" for a linear parametric system: POD-greedy, against the library's own surrogate.

The samples of μ come one at a time, each as far as can be from those before. At each, the model is first
measured, and only then enriched, in three respects: its polynomial part, its response at DC, and its error
over the band, which is the one that `tol` bounds for a linear model. Where it falls short, the basis gains
the leading directions of what it lacks of the true states there. A respect is settled once the model has
passed at enough samples in a row that it had never seen.

Haasdonk and Ohlberger, "Reduced basis method for finite volume approximations of parametrized linear
evolution equations", have POD-greedy. `subspaces.py` has the projection.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from imor._errors import SingularShiftError, StructureError
from imor._options import report_progress
from imor._types import Array
from imor.analysis.error import relative_error, scattering_error
from imor.parametric.reduction.pieces import Remainder, condensed
from imor.parametric.reduction.report import Findings, Stopwatch
from imor.parametric.reduction.settings import Settings
from imor.parametric.reduction.subspaces import Subspaces
from imor.parametric.reduction.truths import Band, Polynomial, Steady, Truth, problem_at
from imor.parametric.simulation.stack import is_stable
from imor.parametric.systems.full import ParametricSystem
from imor.parametric.systems.parameters import Parameters
from imor.parametric.systems.projected import Projected
from imor.reduction.problem import DEFAULT_TOL, Request
from imor.reduction.stiff.choice import is_checked
from imor.systems.port_forms import admittance_ports
from imor.systems.reduced import ReducedModel

#: An unseen sample passes below this part of its bound. One that does not is enriched down to the second.
PASSED, ENRICHED = 0.4, 0.15
#: One round adds the directions that are at least this part of the largest, and none below the second.
_LEADING, _NEGLIGIBLE = 0.35, 1e-11
#: The same limit where the error of the model is the square of that of its states.
_NEGLIGIBLE_SQUARED = 1e-8
#: Up to this many states, the model of a netlist that `stiff.py` does not check is held against its elements
#: here, at so many frequencies.
_CHECKED_STATES, _CHECKED_FREQUENCIES = 2000, 12
#: A piece's share of a snapshot counts as no less than this part of the snapshot.
_LEAST_SHARE = 0.01
_MOST_STATES = 1500
_MOST_ROUNDS = 40
_CANDIDATES = 1024
INEXACT = "{} is not exact: its error is {:.1e} at some values of the parameters"
UNSETTLED = "the basis still grew at the last samples, so its error between them is unknown"


def reduce(
    system: ParametricSystem, settings: Settings, given_samples: bool, clock: Stopwatch
) -> tuple[Projected, Findings]:
    """The projected system, and what the report should say."""
    system._split.check()
    parameters, tol = system.parameters, settings.tol or DEFAULT_TOL
    request = Request(band_hz=settings.band_hz, tol=tol)
    first = problem_at(system, system._split.sample, request)
    _ = first.band
    assert first.band_hz is not None
    request = replace(request, band_hz=first.band_hz)
    clock.book("decouple")
    exact_dc = settings.exact_dc
    if exact_dc is None:
        exact_dc = first.is_circuit or first.passive or bool(system._circuit) or not first.band_hz[0]
    kinds: list[type[Truth]] = [Polynomial, *[Steady] * exact_dc, Band]
    most = _MOST_STATES if settings.order is None else min(4 * settings.order + 20, _MOST_STATES)
    training = _Training(Subspaces(system._split, first), most)
    samples, streak = schedule(parameters, settings, given_samples)
    # Passes in a row that are still wanted, for each kind.
    wanted = dict.fromkeys(kinds, streak)
    solvers: list[str] = []
    passive = first.passive
    for count, sample in enumerate(samples, 1):
        report_progress("samples of the parameters", count)
        same = np.array_equal(sample, system._split.sample)
        problem = first if same else problem_at(system, sample, request, first)
        passive &= problem.passive
        for kind in [kind for kind in kinds if wanted[kind]]:
            wanted[kind] = streak if training.meet(kind(problem, sample)) else wanted[kind] - 1
        solvers += [problem.pencil.solver] * problem.pencil.factorizations
        if not any(wanted.values()):
            break
    clock.book("train")
    model = training.model if settings.order is None else training.limited(settings.order)
    findings = _findings(
        model, training.truths, passive, settled=given_samples or not wanted[Band] or not parameters
    )
    if system._circuit_at and system.order <= _CHECKED_STATES and not is_checked(system._circuit):
        error = max(_error_by_elements(system, model, sample, first.band) for sample in findings.samples[:3])
        findings = replace(findings, error=max(findings.error, error))
    clock.book("checks")
    return model, replace(findings, band_hz=first.band_hz, solvers=solvers, exact_dc=exact_dc)


def schedule(parameters: Parameters, settings: Settings, given_samples: bool) -> tuple[Iterable[Array], int]:
    """The samples in their order, and how many in a row must pass."""
    if given_samples:
        return settings.samples, len(settings.samples) + 1
    return _far_apart(parameters, parameters.generic()), 2 * len(parameters) + 3


class _Training:
    """The model so far, and the truths that it has met."""

    def __init__(self, spaces: Subspaces, most: int) -> None:
        self.spaces = spaces
        self.most = most
        self.model = spaces.model()
        self.truths: list[Truth] = []

    def meet(self, truth: Truth) -> bool:
        """Measure the model, and enrich it if it fails. Returns whether the basis grew."""
        self.truths.append(truth)
        before = sum(piece.size for piece in self.spaces.pieces)
        if _error(truth, self.model) > PASSED * truth.bound and self.spaces.order < self.most:
            self._enrich(truth)
        truth.forget_states()
        return sum(piece.size for piece in self.spaces.pieces) > before

    def _enrich(self, truth: Truth) -> None:
        spaces = self.spaces
        shares = spaces.taken_apart(truth.states(spaces.lifts))
        remainders = [
            Remainder(piece, spaces.vectors(piece), Y) for piece, Y in zip(spaces.pieces, shares, strict=True)
        ]
        del shares
        goal = ENRICHED * truth.bound
        for _ in range(_MOST_ROUNDS):
            snapshots = _of_unit_length(remainders, *truth.snapshots(goal))
            found = [remainder.missing(Z) for remainder, Z in zip(remainders, snapshots, strict=True)]
            largest = max(values.max(initial=0) for values, _ in found)
            if largest < (_NEGLIGIBLE_SQUARED if spaces.squares_errors else _NEGLIGIBLE):
                break
            # W goes first, since V may add to it.
            for remainder, (values, mixtures) in reversed(list(zip(remainders, found, strict=True))):
                piece, leading = remainder.piece, np.flatnonzero(values >= _LEADING * largest)[::-1]
                if len(leading := leading[: spaces.room] if piece.differential else leading):
                    spaces.add(piece, remainder.take(spaces.vectors(piece), mixtures[:, leading]))
            for remainder in remainders:
                remainder.follow(spaces.vectors(remainder.piece))
            self.model = spaces.model()
            if _error(truth, self.model) <= goal + truth.uncertainty or spaces.order >= self.most:
                break
        for remainder, Z in zip(remainders, _of_unit_length(remainders, *truth.snapshots(0)), strict=True):
            remainder.piece.snapshots.append(truth.priority * remainder.coordinates @ condensed(Z))

    def limited(self, order: int) -> Projected:
        """The model on the vectors that serve the snapshots best, with at most that many states."""
        if self.model.order <= order:
            return self.model
        found = [piece.principal() for piece in self.spaces.pieces if piece.differential]
        ranking = np.argsort(-np.concatenate([values for _, values in found]), kind="stable")[:order]
        owners = np.repeat(np.arange(len(found)), [len(values) for _, values in found])[ranking]
        return self.spaces.model([U[:, : (owners == k).sum()] for k, (U, _) in enumerate(found)])


def _error(truth: Truth, model: Projected) -> float:
    with suppress(StructureError, SingularShiftError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        return float(np.nan_to_num(truth.error(*model.at(truth.sample)), nan=np.inf, posinf=np.inf))
    return np.inf


def _error_by_elements(
    system: ParametricSystem, model: Projected, sample: Array, band: tuple[float, float]
) -> float:
    """The error against the circuit itself, which shows any digits that its stamped matrices have lost."""
    realization, polynomial = model.at(sample)
    s = 1j * np.geomspace(*band, _CHECKED_FREQUENCIES)
    try:
        H, H_r = system._transfer(s, sample), ReducedModel(*realization, polynomial).transfer(s)
    except SingularShiftError:
        return 0.0
    admittance = admittance_ports(system._circuit)
    errors = relative_error(H, H_r) if admittance is None else scattering_error(H, H_r, admittance)
    return float(errors.max())


def _of_unit_length(remainders: Sequence[Remainder], Z: Array, weights: Array) -> list[Array]:
    """The snapshots for each piece, where each has the length `weights`. W has those of both halves."""
    own = [la.block_diag(*[Z] * (remainder.width // len(Z))) for remainder in remainders]
    lengths = [
        remainder.lengths(X).reshape(-1, Z.shape[1]) for remainder, X in zip(remainders, own, strict=True)
    ]
    whole = np.linalg.norm(np.vstack(lengths), axis=0)
    least = np.where(whole > 0, _LEAST_SHARE * whole, np.inf)
    return [X * (weights / np.maximum(size, least)).ravel() for X, size in zip(own, lengths, strict=True)]


def _far_apart(parameters: Parameters, first: Array) -> Iterator[Array]:
    """Samples, each the farthest from those before it. The corners come early, and then edges and faces."""
    yield first
    count = len(parameters)
    random = np.random.default_rng(0)
    unit = np.clip(random.uniform(-0.25, 1.25, (_CANDIDATES, count)), 0, 1)
    unit = np.vstack([random.integers(2, size=(_CANDIDATES // 4, count)), unit])
    distances = np.linalg.norm(unit - 0.5, axis=1)
    for _ in range(40 * count + 20 if count else 0):
        point = unit[distances.argmax()]
        distances = np.minimum(distances, np.linalg.norm(unit - point, axis=1))
        yield parameters.scaled(point[None], wide=1)[0]


def _findings(model: Projected, truths: Sequence[Truth], passive: bool, settled: bool) -> Findings:
    """The final model against every truth that was met."""
    worst: dict[type[Truth], float] = {}
    for truth in truths:
        worst[type(truth)] = max(worst.get(type(truth), 0), _error(truth, model))
    bands = [truth for truth in truths if isinstance(truth, Band)]
    remarks = [
        INEXACT.format(kind.subject, error)
        for kind, error in worst.items()
        if kind is not Band and error > kind.slack * kind.bound
    ]
    if not settled:
        remarks.append(UNSETTLED)
    try:
        stable = all(is_stable(*model.at(truth.sample)[0][:2]) for truth in bands)
    except StructureError as error:
        raise StructureError(f"{error}: the projection broke down; try another order or tol") from None
    return Findings(
        error=worst[Band],
        stable=stable,
        passive=(passive and stable) or None,
        details={"samples": len({tuple(truth.sample) for truth in truths})},
        warnings=remarks,
        samples=[truth.sample for truth in bands],
    )
