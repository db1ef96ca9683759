#!/usr/bin/env bash
# The demo fleet on real Kafka and InfluxDB, with a worker and the sink as processes of their own.
# Needs `dynostream` and `python` on the PATH. Arguments go to `dynostream demo`.
set -euo pipefail
here=$(dirname "$0")
scratch=$(mktemp -d)
pids=()

clean_up() {
  if ((${#pids[@]})); then
    kill "${pids[@]}" 2>/dev/null || true
    wait "${pids[@]}" || true
  fi
  python "$here/services.py" stop "$scratch"
  rm -rf "$scratch"
}
trap clean_up EXIT

variables=$(python "$here/services.py" start "$scratch")
eval "$variables"
export DYNOSTREAM_RECORDS=$scratch/records DYNOSTREAM_INFLUX_BUCKET=dynostream

dynostream provision
dynostream process 2>"$scratch/worker.log" &
pids+=($!)
dynostream sink 2>"$scratch/sink.log" &
pids+=($!)
dynostream demo --exit "$@" || { cat "$scratch/worker.log" "$scratch/sink.log" >&2; exit 1; }

query='SELECT count(work_kwh) AS windows, sum(work_kwh) AS kwh, sum(nox_g) AS nox_g FROM "window" GROUP BY cell'
sleep 2 # for the sink's last write
printf '\nInfluxDB, asked: %s\n' "$query"
curl --silent --show-error --fail --noproxy '*' --get "$DYNOSTREAM_INFLUX_URL/query" \
  --header @- --header 'Accept: application/csv' \
  --data-urlencode "db=$DYNOSTREAM_INFLUX_BUCKET" --data-urlencode "q=$query" \
  <<<"Authorization: Token $DYNOSTREAM_INFLUX_TOKEN" | cut -d, -f2,4-
