"""Reduces one random model with the defaults, and holds each claim of its report against the oracle."""

import re
import subprocess
import warnings
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg as la
from flint import acb_mat
from truth import families, networks, systems

import imor

NETWORKS = {"parts": networks.rlck_part, "trees": networks.rc_tree}
SYSTEMS = {
    f.__name__: f for f in (systems.modal, systems.rigid_body, systems.companion, systems.two_time_scales)
}
FAMILIES = {"varied_" + f.__name__: f for f in (families.meshes, families.parts, families.trees)}
#: In the order that seeds their generators.
MODELS = dict(sorted((NETWORKS | SYSTEMS).items())) | FAMILIES
TOL, LOADS, OHMS = 1e-4, (1.0, 50.0, 1e4), 50.0
#: An estimate may fall short of the true error by this factor, or by this much.
SHORT, ROUNDING = 1.5, 0.02 * TOL


@dataclass
class Verdict:
    """What was falsely claimed, and what the report itself admitted."""

    false: list[str] = field(default_factory=list)
    admitted: list[str] = field(default_factory=list)
    order: int = 0
    factored: bool = False

    def require(self, holds, claim):
        if not holds:
            self.false.append(claim)


def judge(family, seed, folder):
    """Odd seeds are the model of the seed before, rescaled and permuted. Every fourth model has no band."""
    random = np.random.default_rng([seed // 2, list(MODELS).index(family)])
    model, choices = MODELS[family](random), random.random(3)
    return judge_model(model.shuffled(random) if seed % 2 else model, seed // 2 % 4 != 3, choices, folder)


def judge_model(model, banded, choices, folder):
    """`choices` are numbers from 0 to 1 that pick the form of the ports, the band and the options."""
    verdict = Verdict()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            checks = {networks.Part: _judge_network, families.VariedPart: _judge_family}
            check = checks.get(type(model), _judge_system)
            check(model, banded, choices, verdict, folder)
        except imor.ImorError as error:
            verdict.admitted.append(repr(error))
    verdict.admitted += [str(w.message) for w in caught if issubclass(w.category, imor.AccuracyWarning)]
    verdict.false += [f"leaked {w}" for w in caught if issubclass(w.category, RuntimeWarning)]
    return verdict


def _norms(M):
    return np.linalg.norm(M, 2, axis=(1, 2))


def _frequencies(rom, count, poles):
    """The band's edges, an even grid that is not imor's, and the resonances."""
    low, high = 2 * np.pi * np.array(rom.report.band_hz)
    low = low or 1e-3 * min(high * 1e-6, np.abs(poles[poles != 0]).min(initial=high))
    even = low * (high / low) ** ((np.arange(count) + 0.37) / count)
    sharp = poles[(poles.imag > low) & (poles.imag < high)]
    near = np.clip(sharp.imag + 0.4 * np.maximum(np.abs(sharp.real), 2e-5 * sharp.imag), low, high)
    return np.concatenate([[low, high], even, near])


def _check_report(rom, error, verdict):
    report = rom.report
    verdict.order, verdict.factored = rom.order, "form" in report.details
    verdict.require(not report.converged or error <= TOL, f"tol met, with an error of {error:.1e}")
    estimate = report.estimated_error
    verdict.require(
        error <= SHORT * estimate + ROUNDING or estimate > 0.1, f"estimate {estimate:.1e} for {error:.1e}"
    )
    verdict.require(report.converged or report.warnings, "a miss with no warning")
    verdict.require(
        report.stable == rom.is_stable() == (rom.poles().real <= 0).all(), "stable, against poles()"
    )
    if report.stable and rom.order:
        exact = acb_mat(rom.E.tolist()).solve(acb_mat(rom.A.tolist()), algorithm="approx")
        poles = la.eigvals(networks.to_array(exact).real)
        slack = 1e-9 * np.abs(poles) + 1e-14 * np.abs(poles).max()
        verdict.require(
            (poles.real <= slack).all(), f"stable, with a pole at {poles[poles.real.argmax()]:.2e}"
        )


def _judge_system(known, banded, choices, verdict, folder):
    band = (0 if choices[0] < 0.2 else known.band[0], known.band[1])
    options = {"exact_dc": True} if choices[1] < 0.3 else {}
    system = imor.DescriptorSystem(*known.matrices)
    rom = imor.reduce(system, band_hz=np.divide(band, 2 * np.pi) if banded else None, threads=1, **options)
    s = 1j * _frequencies(rom, 3000, known.poles)
    regular = known.regular(s)
    H, floor = regular + known.at_zero(s), 1e-3 * _norms(regular).max()
    _check_report(rom, (_norms(H - rom.transfer(s)) / np.maximum(_norms(H), floor)).max(), verdict)
    if (
        not banded and not rom.report.warnings
    ):  # then the band holds every feature, and the model is right outside it
        s = 1j * np.geomspace(np.abs(known.poles).min() / 100, np.abs(known.poles).max() * 10, 500)
        H = known.regular(s) + known.at_zero(s)
        worst = (
            _norms(H - rom.transfer(s)) / np.maximum(_norms(H), _norms(known.regular(s)).max() / 30)
        ).max()
        verdict.require(worst < 0.1, f"the automatic band leaves an error of {worst:.1e} outside")
    if np.any(known.at_zero(np.ones(1))):
        verdict.require((rom.poles() == 0).any(), "no pole at exactly 0")
    elif options and not rom.report.warnings:
        H = known.regular(np.zeros(1))[0]
        error = la.norm(H - rom.transfer(0), 2) / max(la.norm(H, 2), floor)
        verdict.require(error <= 2e-8, f"DC is off by {error:.1e}")


def scattering(rom, omega, folder):
    """For OHMS, by way of a Touchstone file."""
    order, m = np.unique(omega, return_inverse=True), rom.n_inputs
    rom.save(path := folder / f"rom.s{m}p", frequencies_hz=order[0] / (2 * np.pi), reference_impedance=OHMS)
    rows = np.array(re.sub(r"(?m)^[!#].*", "", path.read_text()).split(), float).reshape(len(order[0]), -1)
    S = (rows[:, 1::2] + 1j * rows[:, 2::2]).reshape(-1, m, m)[order[1]]
    return S.swapaxes(1, 2) if m == 2 else S


def _loaded_error(S, S_r, resistances):
    """The largest change of the scattering matrix for these references, given it for OHMS."""
    identity, worst = np.eye(S.shape[1]), 0
    for rho in (resistances - OHMS) / (resistances + OHMS):
        change = np.linalg.solve(identity - rho * S_r, S - S_r) @ np.linalg.inv(identity - rho * S)
        worst = max(worst, (1 - rho**2) * _norms(change).max())
    return worst


def _loaded(part, choices, folder, **options):
    """The circuit in the chosen form, and the chosen band."""
    (path := folder / "part.sp").write_text(part.text())
    circuit = imor.load(path, form="admittance" if choices[0] < 0.35 else None, **options)
    return circuit, [(1e3, 1e9), (1e3, 1e9), (1e6, 1e11), (0, 1e8)][int(4 * choices[1])]


def _judge_network(part, banded, choices, verdict, folder):
    circuit, band = _loaded(part, choices, folder)
    rom = imor.reduce(circuit, band_hz=band if banded else None, threads=1)
    _check_network(part, circuit, rom, verdict, folder)


def _judge_family(varied, banded, choices, verdict, folder):
    """Through a saved file, at a corner and at a point inside the ranges."""
    family, band = _loaded(varied, choices, folder, vary=varied.ranges)
    rom = imor.reduce(family, band_hz=(varied.band or band) if banded else None, tol=TOL, threads=1)
    rom.save(folder / "family.imor")
    rom = imor.load(folder / "family.imor")
    for mu in varied.unseen(np.random.default_rng(int(1e9 * choices[2]))):
        part, fixed = varied.at(mu), rom.at(mu)
        _check_network(part, family.at(mu), fixed, verdict, folder)
        if not (rom.report.warnings or fixed._terminated):
            _check_polynomial(part, fixed, verdict)


def _check_polynomial(part, rom, verdict):
    """Far above every pole, H is M₀ + s M₁."""
    H = part.responses(networks.ALMOST_INFINITE, rom.ports, OHMS)[0]
    top = 2 * np.pi * rom.report.band_hz[1]
    exact = H.real + 1j * top * H.imag / networks.ALMOST_INFINITE
    ours = rom.D + 1j * top * sum(rom.polynomial[1:], 0 * rom.D)
    error = la.norm(exact - ours, 2) / max(la.norm(exact, 2), la.norm(rom.transfer(1j * top), 2))
    verdict.require(error <= 1e-8, f"the polynomial part is off by {error:.1e}")


def _check_network(part, circuit, rom, verdict, folder):
    zeros = la.eigvals(
        np.block([[rom.A, rom.B], [rom.C, rom.D]]), la.block_diag(rom.E, -sum(rom.polynomial[1:], 0 * rom.D))
    )
    omega = np.append(_frequencies(rom, 30, np.append(rom.poles(), zeros[np.isfinite(zeros)]))[:60], 0)
    H, S = map(np.array, zip(*(part.responses(w, circuit.ports, OHMS) for w in omega), strict=True))
    has_pole = la.norm(H[-1]) > 1e25
    regular = H[:-1] - has_pole * (H[-1].imag * networks.ALMOST_DC / omega[:-1, None, None]) * 1j
    floor = 1e-3 * _norms(regular).max()
    own = (_norms(H[:-1] - rom.transfer(1j * omega[:-1])) / np.maximum(_norms(H[:-1]), floor)).max()
    count = len(omega) - (has_pole and not rom._terminated)
    S_r = scattering(rom, omega[:count], folder)
    loaded = _loaded_error(S[:-1], S_r[: len(omega) - 1], np.geomspace(1e-3, 1e6, 10))
    _check_report(rom, max(own, loaded), verdict)
    full = (_norms(H[:6] - circuit.transfer(1j * omega[:6])) / _norms(H[:6])).max()
    verdict.require(full <= 1e-7, f"the full model is off by {full:.1e}")
    verdict.require(has_pole == (rom.poles() == 0).any() or rom.report.warnings, "poles at 0")
    verdict.require(rom.report.passive or rom.report.warnings, "not called passive")
    if rom.report.passive:
        verdict.require(
            _norms(S_r).max() <= 1 + 1e-9, f"passive, with a gain of 1 + {_norms(S_r).max() - 1:.1e}"
        )
        verdict.require(rom.is_passive(), f"passive, but {imor.check_passivity(rom)}")
    if not rom.report.warnings:
        if count == len(omega):
            dc = _loaded_error(S[-1:], S_r[-1:], np.geomspace(1e-3, 1e6, 10))
            verdict.require(dc <= 2e-6, f"DC is off by {dc:.1e}")
        _check_export(part, rom, verdict, folder)


def _check_export(part, rom, verdict, folder):
    """In ngspice: one volt at the first pin, and each of the LOADS in turn at every other pin."""
    rom.save(folder / "rom.sp", name="part")
    low, high = rom.report.band_hz
    hertz = np.geomspace(low or 1e-6 * high, high, 3).tolist()
    cards, probes = ["bench", ".include rom.sp", "V1 in 0 dc 1 ac 1"], []
    for k, ohms in enumerate(LOADS):
        nodes = [f"b{k}_{pin}" for pin in part.pins[1:]]
        cards += [f"X{k} in {' '.join(nodes)} part", *(f"R{node} {node} 0 {ohms}" for node in nodes)]
        probes += nodes
    show = "\n".join(f"print {node}" for node in probes)
    runs = ["op", *(f"ac lin 1 {f!r} {f!r}" for f in hertz)]
    cards += [".control", "set numdgt=15", *(f"{run}\n{show}" for run in runs), "quit", ".endc", ".end", ""]
    (folder / "bench.cir").write_text("\n".join(cards))
    printed = subprocess.run(
        ["ngspice", "-b", "bench.cir"], cwd=folder, capture_output=True, text=True
    ).stdout
    got = [complex(*map(float, text.split(","))) for text in re.findall(r"(?m)^b\d_\S+ = (\S+)$", printed)]
    if len(got) != len(runs) * len(probes):
        verdict.false.append("ngspice cannot solve the export")
        return
    for f, row in zip([0, *hertz], np.reshape(got, (len(runs), len(LOADS), -1)), strict=True):
        for ohms, voltages in zip(LOADS, row, strict=True):
            loads = [(pin, "0", ohms) for pin in part.pins]
            true = networks.to_array(part.voltages(2 * np.pi * f, loads, [(part.pins[0], "0")]))[:, 0]
            error = np.abs(voltages - true[1:] / true[0]).max()
            allowed = (1e-3 if f else 1e-6) * max(1, np.abs(true / true[0]).max())
            verdict.require(
                error <= allowed, f"the export is off by {error:.1e} V at {f:.3g} Hz under {ohms:g} Ω"
            )
