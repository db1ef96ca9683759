import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from dynostream import evaluate
from dynostream.messages import Start
from dynostream.testfile import Corrections, with_entry
from producers.replay import Replay
from producers.simulator import chemistry, scenarios
from producers.simulator.cell import Procedure, simulate
from producers.simulator.fleet import ENGINES, _cell
from producers.simulator.paperwork import documented_whtc
from tests.lab.cases import SECOND
from tests.lab.logs import T0, Bench

# The true NOx mass is what left the pipe, not what would have at the reference humidity.
AS_EMITTED = Corrections(nox_humidity=False)


@pytest.mark.parametrize("dry_to_wet", ["fuel-air", "co2"])
@pytest.mark.parametrize("seed", range(8))
def test_the_true_masses_are_recovered_within_1_per_cent(seed, dry_to_wet):
    simulated = simulate("c", "t", ENGINES[seed % len(ENGINES)], seed)
    test = with_entry(simulated.test, simulated.entry)
    test = replace(test, corrections=AS_EMITTED, methods=replace(test.methods, dry_to_wet=dry_to_wet))
    result = evaluate(test, simulated.recording)
    assert {name: p.mass_g for name, p in result.pollutants.items()} == approx(simulated.true_mass_g, rel=0.01)
    assert result.work_kwh == approx(simulated.true_work_kwh, rel=0.01)
    assert result.verdict != "invalid"
    assert result.gaps == ()


def test_the_true_masses_are_recovered_through_the_stream(tmp_path):
    simulated = simulate("c", "t", ENGINES[0], seed=11)
    replay = Replay.of(replace(simulated.test, corrections=AS_EMITTED), simulated.recording)
    (finished,) = Bench(tmp_path).feed([message for _, message in replay.messages(T0, [simulated.entry])]).finished
    assert {name: p.mass_g for name, p in finished.result.pollutants.items()} == approx(simulated.true_mass_g, rel=0.01)


def test_the_check_would_notice_delays_that_were_left_out():
    simulated = simulate("c", "t", ENGINES[0], seed=11)
    channels = {name: replace(channel, delay_s=0.0) for name, channel in simulated.test.channels.items()}
    test = replace(with_entry(simulated.test, simulated.entry), channels=channels)
    result = evaluate(replace(test, corrections=AS_EMITTED), simulated.recording)
    assert {name: p.mass_g for name, p in result.pollutants.items()} != approx(simulated.true_mass_g, rel=0.01)


def as_emitted(engine, procedure, **methods):
    """The product's amounts, and the true ones."""
    simulated = simulate("c", "t", engine, 3, procedure=procedure)
    test = with_entry(simulated.test, simulated.entry)
    result = evaluate(
        replace(test, corrections=AS_EMITTED, methods=replace(test.methods, **methods)), simulated.recording
    )
    assert result.verdict != "invalid"
    found = {name: result.pollutants[name].mass_g or result.pollutants[name].g_per_h for name in simulated.true_mass_g}
    return found, simulated.true_mass_g


PETROL = dataclasses.replace(scenarios.GAS_WHTC[0], fuel=chemistry.PETROL)


@pytest.mark.parametrize("engine", [ENGINES[0], PETROL], ids=["diesel", "petrol"])
@pytest.mark.parametrize(("cycle", "sampling"), [("nrtc", "raw"), ("c1", "raw"), ("nrtc", "dilute")])
def test_the_mass_method_the_molar_method_and_the_truth_agree_within_1_per_cent(engine, cycle, sampling):
    procedure = Procedure("r96", cycle, sampling, {})
    by_mass, truth = as_emitted(engine, procedure)
    by_moles, _ = as_emitted(engine, procedure, calculation="molar")
    for gas in ("co2", "co"):
        assert max(by_mass[gas], by_moles[gas], truth[gas]) < 1.01 * min(by_mass[gas], by_moles[gas], truth[gas])


@pytest.mark.parametrize(
    ("engine", "procedure"),
    [scenarios.HYDROGEN_NRTC, scenarios.GAS_WHTC, scenarios.SMALL_G2, (ENGINES[0], Procedure(sampling="dilute"))],
    ids=["hydrogen with exact u", "natural gas with exact u", "rich petrol by carbon balance", "diluted diesel"],
)
def test_other_fuels_and_methods_meet_the_truth_within_1_per_cent(engine, procedure):
    found, truth = as_emitted(engine, procedure)
    assert found == approx(truth, rel=0.01)


def test_a_cold_run_emits_more_and_a_partial_flow_tunnel_recovers_its_particulates():
    cold, hot = (simulate("c", "t", ENGINES[0], 3, procedure=documented_whtc(phase)) for phase in ("cold", "hot"))
    assert cold.true_mass_g["nox"] > 1.5 * hot.true_mass_g["nox"]
    result = evaluate(replace(with_entry(cold.test, cold.entry), corrections=AS_EMITTED), cold.recording)
    assert {name: result.pollutants[name].mass_g for name in cold.true_mass_g} == approx(cold.true_mass_g, rel=0.01)
    assert result.figures["pn_particles"].value == approx(cold.true_particles, rel=0.01)


def test_the_fleets_hot_run_follows_its_cold_run_and_is_a_complete_pass_even_across_midnight(tmp_path):
    midnight_ns = (T0 // (86_400 * SECOND) + 1) * 86_400 * SECOND
    log = [message for _, message in _cell(5, midnight_ns, rounds=1)]
    first, second = (message.start_ns for message in log if isinstance(message, Start))
    assert first < midnight_ns == second == first + (4 + 1800 + 600) * SECOND
    cold, hot = (finished.result for finished in Bench(tmp_path).feed(log).finished)
    assert (cold.verdict, hot.verdict, hot.outstanding) == ("no-limits", "pass", ())
    mass_g = 0.14 * cold.pollutants["nox"].mass_g + 0.86 * hot.pollutants["nox"].mass_g
    assert hot.pollutants["nox"].final_g_per_kwh == approx(1.15 * mass_g / (0.14 * cold.work_kwh + 0.86 * hot.work_kwh))


@pytest.mark.parametrize("air_g_per_s", [150.0, 60.0])
def test_combustion_keeps_mass(air_g_per_s):
    fuel, air = np.array([5.0]), chemistry.humid_air(np.array([air_g_per_s]), 0.015)
    exhaust = chemistry.burn(chemistry.DIESEL, fuel, air, np.array([0.01]), np.array([0.02]), np.array([0.005]))
    assert chemistry.grams(exhaust, chemistry.DIESEL) == approx(
        chemistry.grams(air, chemistry.DIESEL) + fuel, rel=1e-12
    )
