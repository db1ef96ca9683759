"""Alignment, mass rates and one-second windows in Quix Streams. It raises no warning and keeps no record.

Its one argument is a JSON file of settings. Prints the CPU time from its first sample to its last window.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

from formulas import GASES, rates
from quixstreams import Application, State
from quixstreams.dataframe.windows import Sum

job = json.loads(Path(sys.argv[1]).read_text())
cpu_s: dict[str, float] = {}
_KEPT = {
    "dyno": ("speed", "torque", "air_flow", "fuel_flow"),
    "analyser": GASES,
    "ambient": ("intake_temperature", "relative_humidity", "barometric_pressure"),
}
_RING, _BEHIND = 128, 90  # tenths of a second; a point is computed once every source is surely past it


def aligned(sample: dict[str, Any], state: State) -> dict[str, Any] | None:
    cpu_s or cpu_s.update(first=time.process_time())
    source, now = sample["source"], (sample["time_ns"] - job["start_ns"]) // 100_000_000
    slot = now // 10 if source == "ambient" else now
    state.set(f"{source}{slot % _RING}", {name: sample[name] for name in _KEPT[source]})
    tick = now - _BEHIND
    if source != "dyno" or not 0 <= tick < job["ticks"]:
        return None
    row = state.get(f"dyno{tick % _RING}")
    for gas, delay in job["delays"][sample["cell"]].items():
        row[gas] = state.get(f"analyser{(tick + delay) % _RING}")[gas]
    before, after = (state.get(f"ambient{(tick // 10 + step) % _RING}") for step in (0, 1))
    row |= {name: value + (after[name] - value) * (tick % 10) / 10 for name, value in before.items()}
    found = rates(row)
    found["work"] = max(found["work"], 0)
    return {name: rate / 10 for name, rate in found.items()} | {"ms": job["start_ns"] // 1_000_000 + 100 * tick}


app = Application(
    job["kafka"],
    consumer_group=job["topic"],
    auto_offset_reset="earliest",
    commit_interval=30,  # Its docs' way to more throughput: state is written at each commit.
    state_dir=job["state"],
    loglevel="WARNING",
)
points = app.dataframe(app.topic(job["topic"])).apply(aligned, stateful=True).filter(bool)
points = points.set_timestamp(lambda point, *_: point["ms"])
windows = points.tumbling_window(1000).agg(**{name: Sum(name) for name in (*GASES, "work")}).final()
windows.update(lambda _: cpu_s.update(last=time.process_time())).to_topic(app.topic(job["output"]))
app.run(count=job["windows"])
print(cpu_s["last"] - cpu_s["first"])
