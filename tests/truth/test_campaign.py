"""A slice of tools/truth_campaign.py, and parts of the kinds that vendors' libraries hold."""

import dataclasses

import pytest
from truth import claims
from truth.networks import Part

import imor

SEEDS = {"parts": 24, "trees": 10, "modal": 16, "rigid_body": 12, "companion": 16, "two_time_scales": 8}


@pytest.mark.parametrize(
    ("family", "seed"), [(f, seed) for f, count in SEEDS.items() for seed in range(count)]
)
def test_no_claim_is_false_and_none_is_withheld(family, seed, tmp_path):
    verdict = claims.judge(family, seed, tmp_path)
    assert (verdict.false, verdict.admitted) == ([], [])


@pytest.mark.parametrize("seed", [102, 420, 515, 854, 941, 1045, 1181, 2239, 2438, 2637, 2692, 20612])
def test_parts_that_need_every_safeguard(seed, tmp_path):
    """Stamps that look singular, a response that is noise, modes up to 10²⁷ Ω, a sharp zero, and
    a pin that floats at DC beside 40 S.
    """
    verdict = claims.judge("parts", seed, tmp_path)
    assert (verdict.false, verdict.admitted) == ([], [])


def test_growth_ends_where_the_stamped_error_stays_infinite(tmp_path):
    verdict = claims.judge("parts", 20667, tmp_path)
    assert (verdict.false, verdict.admitted, verdict.factored) == ([], [], True)


@pytest.mark.parametrize(
    ("family", "seed"),
    [("meshes", 2), ("meshes", 5), ("trees", 0), ("trees", 4), *(("parts", k) for k in (0, 4, 7, 43))],
)
def test_nor_is_one_at_unseen_values_of_the_parameters(family, seed, tmp_path):
    """Among them: poles at 0, a varied winding at k = 1, and stamps that look singular."""
    verdict = claims.judge(f"varied_{family}", seed, tmp_path)
    assert (verdict.false, verdict.admitted) == ([], [])


def part(pins, cards, couplings=()):
    rows = (card.split() for card in cards.split(","))
    return Part(pins.split(), [(letter, a, b, float(value)) for letter, a, b, value in rows], list(couplings))


PARTS = {
    "winding between bleed resistors": part("a b", "R a n 0.3, L n b 2e-5, R a 0 2e8, R b 0 7e8"),
    "capacitor between bleed resistors": part("a b", "C a b 5e-11, R a 0 1e11, R b 0 1e11"),
    "electrolytic": part("a b", "R a m 0.08, L m n 1e-8, C n b 4.7e-4"),
    "supercapacitor": part("a b", "R a m 2e-3, L m n 3e-8, C n b 300"),
    "resistors alone": part("a b c", "R a b 1e-3, R b c 1e12, R c 0 5e11"),
    "perfect transformer with a floating winding": part(
        "a b c d", "L a m 1e-3, L c n 4e-3, R m b 0.1, R n d 0.4", [(0, 1, 1.0)]
    ),
    "common-mode choke": part(
        "a b c d",
        "L a m 5e-3, L d n 5e-3, R m b 0.02, R n c 0.02, C a b 8e-12, C d c 8e-12, R a d 1e10, R b 0 1e12",
        [(0, 1, 0.9998)],
    ),
    "capacitors that swamp their neighbours": part(
        "a b c", "C a b 0.2, C a 0 1e-13, C b c 7e-7, C c 0 1e-12, R b c 6e3, R a 0 2e8"
    ),
}


@pytest.mark.parametrize("banded", [True, False], ids=["band", "no band"])
@pytest.mark.parametrize("form", [0.9, 0.1], ids=["default form", "admittance"])
@pytest.mark.parametrize("name", PARTS)
def test_a_part_behaves_as_its_original(name, form, banded, tmp_path):
    verdict = claims.judge_model(PARTS[name], banded, [form, 0], tmp_path)
    assert (verdict.false, verdict.admitted) == ([], [])


@pytest.mark.parametrize("family", ["parts", "modal"])
def test_the_campaign_catches_a_false_report(family, monkeypatch, tmp_path):
    reduce = imor.reduce

    def too_coarse(system, **options):
        rom = reduce(system, **options)
        wrong = imor.ReducedModel(rom.E, rom.A, 1.01 * rom.B, rom.C, rom.polynomial, ports=rom.ports)
        wrong._set(report=dataclasses.replace(rom.report), _pins=rom._pins)
        return wrong

    monkeypatch.setattr(imor, "reduce", too_coarse)
    assert any("tol met" in claim for claim in claims.judge(family, 2, tmp_path).false)


def test_a_connector_with_forty_pins_keeps_its_milliohms(tmp_path):
    lines = [
        f"R p{k} m{k} 0.02, L m{k} q{k} 3e-9, C p{k} p{(k + 1) % 20} 3e-13, R p{k} 0 1e12" for k in range(20)
    ]
    connector = part(" ".join(f"{end}{k}" for end in "pq" for k in range(20)), ", ".join(lines))
    (tmp_path / "part.sp").write_text(connector.text())
    imor.reduce(imor.load(tmp_path / "part.sp"), band_hz=(1e3, 1e7)).save(tmp_path / "rom.imor")
    rom = imor.load(tmp_path / "rom.imor")
    S = connector.responses(1e4, rom.ports, claims.OHMS)[1]
    assert abs(claims.scattering(rom, [1e4], tmp_path)[0] - S).max() < 1e-9
