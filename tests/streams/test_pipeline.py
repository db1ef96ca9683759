"""Real Kafka, real Faust workers and real InfluxDB."""

import heapq
import signal
import time

import pytest
from influxdb_client import BucketRetentionRules
from msgspec.structs import replace
from pytest import approx

from deploy.services import free_ports
from dynostream.messages import encode
from producers.replay import Replay
from producers.simulator.cell import simulate
from producers.simulator.fleet import ENGINES
from streams.outputs import Finished
from tests.lab.cases import NOX_G_PER_S, SECOND, write_case
from tests.lab.logs import T0, Bench, frame, start, stop, windows_of


def finished(stack):
    return {output.run: output for output in stack.outputs() if isinstance(output, Finished)}


def test_workers_that_join_and_die_leave_every_window_and_result_as_in_an_undisturbed_run(stack, tmp_path):
    cells = []
    for number in range(6):
        simulated = simulate(f"cell-{number}", f"t{number}", ENGINES[0], seed=number, duration_s=120)
        cells.append(Replay.of(simulated.test, simulated.recording).messages(T0, [simulated.entry]))
    log = [message for _, message in heapq.merge(*cells, key=lambda pair: pair[0])]
    undisturbed = Bench(tmp_path / "undisturbed").feed(log)
    quarter = len(log) // 4

    first = stack.spawn("process")
    stack.publish(log[:quarter])
    stack.until(lambda: stack.committed() == quarter)
    second = stack.spawn("process")
    stack.until(lambda: "Working on partitions" in second.log.read_text())
    stack.publish(log[quarter : 2 * quarter])
    stack.until(lambda: stack.committed() == 2 * quarter)
    stack.publish(log[2 * quarter : 3 * quarter])
    time.sleep(0.3)
    first.send_signal(signal.SIGKILL)
    stack.publish(log[3 * quarter :])
    stack.until(lambda: stack.committed() == len(log))

    assert finished(stack) == {output.run: output for output in undisturbed.finished}
    assert windows_of(stack.outputs()) == windows_of(undisturbed.outputs)
    assert stack.dead_letters() == []
    assert second.poll() is None


def test_a_worker_ignores_fausts_variables_and_survives_garbage(stack):
    stack.spawn("process", BROKER_URL=f"kafka://127.0.0.1:{free_ports(1)[0]}")
    stack.publish([("cell-01", b"garbage"), ("cell-01", None), start(), frame(0), stop(start())])
    stack.until(lambda: finished(stack))
    assert [letter.message for letter in stack.dead_letters()] == [b"garbage", b""]


def test_replaying_to_the_same_start_changes_no_sum(stack):
    test = write_case(stack.folder, "t,NOx\n0,500\n1,500\n")
    stack.spawn("process"), stack.spawn("sink")
    for at in ("2026-03-01T08:00:00Z", "2026-03-01T09:00:00+01:00", "2026-03-01T10:00:00Z"):
        assert stack.run("replay", test, "--speed", 0, "--start", at).returncode == 0
    stack.until(lambda: len(stack.query('SELECT * FROM "result"')) == 2)
    (sums,) = stack.query("""SELECT sum(nox_g) FROM "window" WHERE run = '20260301T080000.000000Z_t1'""")
    assert sums["sum"] == approx(2 * NOX_G_PER_S)


def test_the_sink_sets_aside_what_influxdb_refuses_and_keeps_text_as_text(stack):
    buckets = stack.influx.buckets_api()
    bucket = buckets.find_bucket_by_name(stack.settings.influx_bucket)
    bucket.retention_rules = [
        BucketRetentionRules(type="expire", every_seconds=86_400, shard_group_duration_seconds=3600)
    ]
    buckets.update_bucket(bucket)
    text = 'a "quoted", x=1 back\\slash\\\nresult,cell=evil verdict="pass"'
    fresh = Finished("cell-01", "t1", time.time_ns(), 1, None, text)
    too_old = replace(fresh, start_ns=fresh.start_ns - 30 * 86_400 * SECOND)
    stack.publish([too_old, ("cell-01", b"garbage"), fresh], stack.settings.results_topic)
    stack.spawn("sink")
    stack.until(lambda: len(stack.dead_letters()) == 2)
    assert {letter.message for letter in stack.dead_letters()} == {b"garbage", encode(too_old)}
    (stored,) = stack.query('SELECT * FROM "result"')
    assert (stored["cell"], stored["verdict"], stored["refusal"]) == ("cell-01", "invalid", text.replace("\n", " "))


def test_provision_is_safe_to_run_twice_and_services_ask_for_it(bare_stack):
    early = bare_stack.run("process")
    assert (early.returncode, "Run `dynostream provision`" in early.stderr) == (1, True)
    first, second = bare_stack.run("provision"), bare_stack.run("provision", "--partitions", 9)
    assert (first.returncode, first.stdout.count("created")) == (0, 4)
    assert (second.returncode, second.stdout.count("exists")) == (0, 4)
    assert second.stdout.count("with 4 partition") == 2


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("DYNOSTREAM_INFLUX_TOKEN", "not-the-token", "Check the token"),
        ("DYNOSTREAM_INFLUX_BUCKET", "no-such-bucket", "not found"),
    ],
)
def test_the_sink_names_what_is_wrong_with_influxdb(stack, variable, value, message):
    done = stack.run("sink", **{variable: value})
    assert done.returncode == 1
    assert message in done.stderr
    assert "InfluxDB at http://" in done.stderr
    assert "Traceback" not in done.stderr
    assert "not-the-token" not in done.stderr


def test_the_demo_fleet_runs_through_kafka(stack):
    stack.spawn("process")
    done = stack.run("demo", "--cells", 2, "--speed", 0, "--exit")
    assert done.returncode == 0, done.stderr
    assert "through Kafka" in done.stdout
    assert {output.cell for output in finished(stack).values()} == {"cell-01", "cell-02"}
