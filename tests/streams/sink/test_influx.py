"""What counts as stored, what is left out, and what `refill` writes, on a real InfluxDB."""

import time
import tomllib
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest
import urllib3
from influxdb_client import BucketRetentionRules, Permission, PermissionResource
from msgspec.structs import replace

from controlroom.refill import outputs_of
from dynostream.errors import ServiceError
from dynostream.messages import Checked, Entry
from dynostream.service import vitals
from streams.outputs import CellWarning, Finished
from streams.records import Record
from streams.sink.influx import Bucket
from tests.lab.cases import ROOT, SECOND, constant, tables
from tests.lab.collisions import Steady
from tests.lab.grafana import TOKEN, FakeGrafana
from tests.lab.logs import T0, Bench, frame, start, stop
from tests.lab.sinking import all_committed, command, sinking, write

DAY_S = 86_400


@contextmanager
def server(answer):
    """`answer` is given the request and its body, and returns the status, the headers and the body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = answer(self, self.rfile.read(int(self.headers.get("Content-Length", 0))))
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as serving:
        Thread(target=serving.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{serving.server_port}"
        finally:
            serving.shutdown()


def sink_ends_with(settings):
    with pytest.raises(ServiceError) as raised, sinking(settings) as running, suppress(TimeoutError):
        running.result(15)
    return str(raised.value)


OTHER_SERVERS = {
    "a page": (200, {"Content-Type": "text/html"}, b"<!doctype html><title>InfluxDB</title>"),
    "other JSON": (200, {"Content-Type": "application/json"}, b'{"ok": true}'),
    "nothing": (204, {}, b""),
    "a redirect": (302, {"Location": "/login"}, b""),
    "a proxy's refusal": (400, {}, b"The plain HTTP request was sent to HTTPS port"),
    "an unknown path": (404, {}, b"404 page not found"),
}


@pytest.mark.parametrize("kind", OTHER_SERVERS)
def test_a_wrong_address_is_named_by_every_command(stack, kind):
    Bench(stack.settings.records).feed(Steady("cell-01", "t1", 0, 3, 500).messages())
    with server(lambda *_: OTHER_SERVERS[kind]) as url:
        words, settings = f"{url} is not InfluxDB's API", replace(stack.settings, influx_url=url)
        for arguments in (("refill", settings.records), ("provision",)):
            done = command(stack, *arguments, DYNOSTREAM_INFLUX_URL=url)
            assert isinstance(done.exception, ServiceError) and words in str(done.exception), done.output
        with pytest.raises(ServiceError, match=words):
            Bucket(settings).rows('SELECT * FROM "window"')
        assert words in sink_ends_with(settings)


def test_the_sink_sends_no_empty_write_and_waits_while_a_proxy_answers_with_a_page(stack):
    pages, bodies, test = [], [], Steady("cell-01", "t1", 0, 3, 500)

    def proxy(request, body):
        if request.command == "POST":
            bodies.append(body)
            if pages:
                return pages[0]
        headers = {"Authorization": request.headers["Authorization"]}
        answer = urllib3.request(request.command, stack.settings.influx_url + request.path, body=body, headers=headers)
        return answer.status, {}, answer.data

    with server(proxy) as url, sinking(replace(stack.settings, influx_url=url)):
        stack.until(lambda: len(bodies) > 1)  # It has started, and reports its health.
        pages.append(OTHER_SERVERS["a page"])
        stack.publish(Bench(stack.settings.records).feed(test.messages()).outputs, stack.settings.results_topic)
        stack.until(lambda: any(f"{url} is not InfluxDB's API" in trouble for trouble in vitals.troubles()), 20)
        pages.clear()
        all_committed(stack)
    assert stack.query('SELECT count(second) FROM "window"')[0]["count"] == 3
    assert all(body.strip() for body in bodies) and stack.dead_letters() == []


def test_a_token_for_the_bucket_alone_is_enough_and_one_that_lacks_a_right_is_named(stack):
    bucket, tokens = stack.influx.buckets_api().find_bucket_by_name(stack.settings.influx_bucket), {}
    api, resource = stack.influx.authorizations_api(), PermissionResource("buckets", bucket.id, org_id=bucket.org_id)
    try:
        for actions in ("read write", "read", "write"):
            tokens[actions] = api.create_authorization(
                bucket.org_id, [Permission(a, resource) for a in actions.split()]
            )
        scoped = {"DYNOSTREAM_INFLUX_TOKEN": tokens["read write"].token, "DYNOSTREAM_GRAFANA_TOKEN": TOKEN}
        with FakeGrafana() as grafana:
            done = command(stack, "provision", "--grafana-url", grafana.url, **scoped)
            grafana.shutdown()
        assert (done.exception, len(grafana.dashboards)) == (None, 5)
        assert "may not make one" in str(command(stack, "provision", "--influx-bucket", "other", **scoped).exception)
        assert "no organisation 'other'" in str(command(stack, "provision", "--influx-org", "other").exception)
        for actions, words in (("read", "Check the token"), ("write", "token may read")):
            assert words in sink_ends_with(replace(stack.settings, influx_token=tokens[actions].token))
    finally:
        for token in tokens.values():
            api.delete_authorization(token)


def linearity(instrument, days_ago):
    day = datetime.fromtimestamp(time.time() - days_ago * DAY_S, UTC).date().isoformat()
    points = [*range(0, 1000, 100)]
    return {"instrument": instrument, "date": day, "system": "gas-analyser", "maximum": 900} | {
        "reference": points,
        "measured": points,
    }


@pytest.mark.parametrize("writer", ["refill", "sink"])
def test_a_check_older_than_the_retention_is_left_out_alone(stack, writer, caplog):
    buckets = stack.influx.buckets_api()
    bucket = buckets.find_bucket_by_name(stack.settings.influx_bucket)
    bucket.retention_rules = [BucketRetentionRules("expire", 5 * DAY_S, 3600)]
    buckets.update_bucket(bucket)
    test = Steady("cell-01", "t1", int(time.time()) - 60 - T0 // SECOND, 10, 500)
    drifted = {"drift": {"nox": {"span_gas": 1000, "zero_after": 0, "span_after": 1200}}}
    log = [
        Checked("cell-01", {"linearity": [linearity("old", 20), linearity("recent", 2)]}),
        *test.messages(),
        Entry("cell-01", "t1", test.start.start_ns, "late", drifted),
        Checked("cell-01", {"linearity": [linearity("after the test", 0)]}),
    ]
    outputs = Bench(stack.settings.records).feed(log).outputs
    if writer == "refill":
        done = command(stack, "refill", stack.settings.records)
        # 10 windows, the recent check, and for each of two revisions a result, an outcome and the emission of NOx
        of_record, of_cell = done.stdout.splitlines()
        assert of_record.endswith(": 17 points written. 1 left out: older than the bucket's retention.")
        assert of_cell.endswith("checks: 2 points written. 1 left out: older than the bucket's retention.")
        assert done.exit_code == 0
    else:
        stack.publish(outputs, stack.settings.results_topic)
        with sinking(stack.settings):
            all_committed(stack)
        assert stack.dead_letters() == []
        assert caplog.text.count("4 points written. 1 left out: older than the bucket's retention.") == 2
    assert [row["verdict"] for row in stack.query("SELECT verdict FROM outcome")] == ["no-limits", "invalid"]
    assert [row["instrument"] for row in stack.query("SELECT * FROM instrument_check")] == ["recent", "after the test"]


def test_refill_counts_the_points_that_are_refused_and_writes_the_others(stack):
    Bench(stack.settings.records).feed(Steady("cell-01", "t1", 0, 10, 500, revisions=2).messages())
    write(stack, f'emission,cell=other value="text" {T0}')
    done = command(stack, "refill", stack.settings.records)
    assert (done.exit_code, ": 14 points written. 2 refused by InfluxDB at" in done.stderr) == (2, True), done.output
    assert "field type conflict" in done.stderr
    assert [row["revision"] for row in stack.query("SELECT revision FROM outcome")] == [1, 2]


def test_refill_gives_the_windows_the_modes_that_were_marked(stack):
    small = tomllib.loads((ROOT / "examples/small-engine-raw/test.toml").read_text())
    channels = {"co": constant(1, "%", "wet"), "co2": constant(12, "%", "wet"), "thc": constant(0, "ppm", "wet")}
    channels |= {"fuel_flow": constant(1, "kg/h"), "intake_humidity": constant(8, "g/kg")}
    test = tables(test={"regulation": "2002-88", "cycle": "g3"}, channels=channels)
    begun = start(test | {"engine": small["engine"], "fuel": small["fuel"]})
    marks, log = {2: "1", 6: "2", 9: "1"}, [begun]  # The first mode is run again.
    for second in range(12):
        if second in marks:
            log.append(Entry("cell-01", "t1", T0, f"e{second}", {"modes": {marks[second]: {"start_s": second}}}))
        log.append(frame(second))
    live = Bench(stack.settings.records).feed([*log, stop(begun)])
    assert command(stack, "refill", stack.settings.records).exit_code == 0
    modes = [row["mode"] for row in stack.query('SELECT "second", "mode" FROM "window"')]
    assert modes == [None] * 2 + [1] * 4 + [2] * 3 + [1] * 3
    assert [row["mode"] for row in stack.query('SELECT "mode" FROM "window"')] == live.field("mode")[2:]


def test_outputs_of_gives_a_records_windows_and_then_its_result(tmp_path):
    begun = start(tables())
    Bench(tmp_path).feed([begun, *map(frame, range(12)), stop(begun)])
    *windows, result = outputs_of(Record.of(tmp_path, begun))
    assert [each.first_second + row for each in windows for row in range(len(each.rows))] == list(range(12))
    assert (type(result), result.revision) == (Finished, 1)


def test_text_of_any_length_is_stored_cut_and_a_wild_time_is_set_aside(stack):
    long = '\N{GRINNING FACE}"=' * 30_000
    outputs = [
        Finished("cell-01", "t1", T0, 1, None, long, long),
        *(CellWarning("cell-01", "t1", T0, "silent", long + end, T0, long, long) for end in "ab"),
        CellWarning("cell-01", "t1", T0, "silent", "wild", 2**63 + 1, "", ""),
    ]
    stack.publish(outputs, stack.settings.results_topic)
    with sinking(stack.settings):
        all_committed(stack)
    assert [letter.offset for letter in stack.dead_letters()] == [3]
    assert stack.query('SELECT refusal FROM "result"')[0]["refusal"].startswith(long[:10_000])
    assert [row["cause"][:10_000] for row in stack.query("SELECT * FROM warning")] == [long[:10_000]] * 2
