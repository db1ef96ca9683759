import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from dynostream import evaluate
from dynostream.testfile import Corrections, with_entry
from producers.replay import Replay
from producers.simulator import chemistry
from producers.simulator.cell import simulate
from producers.simulator.fleet import ENGINES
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


def test_combustion_keeps_mass():
    fuel, air = np.array([5.0]), chemistry.humid_air(np.array([150.0]), 0.015)
    exhaust = chemistry.burn(chemistry.DIESEL, fuel, air, np.array([0.01]), np.array([0.02]), np.array([0.005]))
    assert chemistry.grams(exhaust, chemistry.DIESEL) == approx(
        chemistry.grams(air, chemistry.DIESEL) + fuel, rel=1e-12
    )
