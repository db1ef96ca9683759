"""Skipping a stretch must leave a cell just as its frames would, one by one."""

from collections import Counter, deque
from random import Random

import numpy as np
from msgspec.structs import replace

from dynostream import InputError
from dynostream.messages import Frame
from streams.outputs import CellWarning, Recap, Windows
from streams.processor import CellProcessor, Keep, Seal, cell_processor
from tests.lab.cases import SECOND, column, tables
from tests.lab.logs import T0, start, warnings_of, windows_of
from tests.lab.rounds import rounds

SECONDS = 400
CHANNELS = {
    "speed": column("rpm", source="dyno"),
    "torque": column("Nm", source="dyno"),
    "nox": column("ppm", "wet", source="gas", delay_s=2.3, invalid=[7]),
    "co": column("ppm", "wet", source="gas", delay_s=-0.5),
    "intake_temperature": column("K", source="air"),
}
LEVELS = {
    "dyno": {"speed": 1500, "torque": 600},
    "gas": {"nox": 500, "co": 50},
    "air": {"intake_temperature": 298},
    "extra": {"oil": 90},
}
READINGS = {
    "missing": lambda readings: np.nan,
    "impossible": lambda readings: 1e12,
    "coded": lambda readings: 7,
    "above the scale": lambda readings: readings + 2000,
    "frozen": lambda readings: readings[0],
    "zero": lambda readings: 0,
    "coarse": lambda readings: np.where(np.arange(len(readings)) % 2, readings[0], readings),
}
TIMING = ["lost", "paused", "held", "slow", "skewed", "skewed"]
TROUBLES = [*READINGS, *TIMING, *TIMING, "repeated", "wild", "rebooted", "narrower", "stranger"]


def troubled_frames(random, source, period_s):
    """Each frame with the second at which it arrives."""
    per_frame, first_s = max(1, round(1 / period_s)), random.choice([-3, 0, 0, 0, 9])
    time_s = np.arange(first_s, SECONDS, period_s)
    columns = {n: level + np.random.default_rng(level).random(len(time_s)) for n, level in LEVELS[source].items()}
    troubles = []
    for _ in range(random.choice([0, 1, 3, 5])):
        kind, from_s = random.choice(TROUBLES), random.uniform(-5, SECONDS)
        troubles.append((kind, from_s, from_s + random.choice([1, 2, 3.5, 5, 7, 12, 15, 45]), random.uniform(-7, 7)))
        if kind in READINGS:
            readings, during = random.choice([*columns.values()]), (from_s <= time_s) & (time_s < troubles[-1][2])
            if during.any():
                readings[during] = READINGS[kind](readings[during])
    boot, sequence = "first", 0
    for first in range(0, len(time_s), per_frame):
        rows = slice(first, first + per_frame)
        due_s, time_ns = time_s[rows][-1], T0 + np.rint(time_s[rows] * SECOND).astype(np.int64)
        now = {kind: (until_s, by_s) for kind, from_s, until_s, by_s in troubles if from_s <= due_s < until_s}
        if "paused" in now:
            continue
        if "rebooted" in now:
            boot = f"boot-{first}"
        names = [*columns][:1] if "narrower" in now else columns
        made = Frame.of("cell-01", source, boot, sequence, time_ns, {name: columns[name][rows] for name in names})
        sequence += 1
        by_s = now["skewed"][1] if "skewed" in now else 1000 * now["wild"][1] if "wild" in now else 0
        made = replace(made, first_ns=made.first_ns + round(by_s * SECOND))
        due_s += abs(now["slow"][1]) if "slow" in now else 0
        if "lost" not in now:
            yield now["held"][0] if "held" in now else due_s, made
        if "repeated" in now:
            yield due_s + 2 * abs(now["repeated"][1]), made
        if "stranger" in now:
            yield due_s, replace(made, source="stranger")


def state(part):
    """All that a processor holds, down to numbers. Its recent samples show in the windows that follow."""
    if isinstance(part, dict):
        return {key: state(value) for key, value in part.items() if key != "_samples"}
    if isinstance(part, list | tuple | deque):
        return [*map(state, part)]
    if type(part).__module__.startswith("streams.") and hasattr(part, "__dict__"):
        return state(vars(part))
    return (
        part.tobytes() if isinstance(part, np.ndarray) else repr(part) if isinstance(part, int | float | str) else None
    )


def outcome(effects):
    kept = [message for effect in effects if isinstance(effect, Keep) for message in effect.messages]
    others = [effect for effect in effects if not isinstance(effect, Keep | Windows | CellWarning)]
    return kept, others, windows_of(effects), warnings_of(effects)


def compare(seed, seen):
    random = Random(seed)
    periods_s = {"dyno": 0.2, "gas": random.choice([0.25, 1]), "air": random.choice([1, 1, 5]), "extra": 1}
    length = {"duration_s": random.choice([None, 250, SECONDS - 20])}
    drift = {"nox": {"span_gas": 900, "full_scale": 1000}}
    begin = start(tables(test=length, channels=CHANNELS, drift=drift), **periods_s)
    timed = [each for source, period_s in periods_s.items() for each in troubled_frames(random, source, period_s)]
    frames = [frame for _, frame in sorted(timed, key=lambda each: each[0])]
    singly, together = CellProcessor(), CellProcessor()
    singly.take(0, begin, b""), together.take(0, begin, b"")
    past = 0
    while (first := past) < len(frames):
        past = min(len(frames), first + random.randint(8, random.choice([20, 120])))
        sent, refused = [(offset + 1, b"") for offset in range(first, past)], []
        for frame, (offset, _) in zip(frames[first:past], sent, strict=True):
            try:
                singly.take(offset, frame, b"")
            except InputError as error:
                refused.append((offset, str(error)))
        assert [(at, str(error)) for at, error in together.take_frames(frames[first:past], sent)] == refused
        effects = singly.collect()
        assert outcome(together.collect()) == outcome(effects)
        assert state(together) == state(singly)
        seen.update(effect.kind if isinstance(effect, CellWarning) else type(effect) for effect in effects)
        seen.update(frames=past - first, refused=len(refused), late=singly.late_frames)


def test_skipping_changes_no_output_and_no_state(monkeypatch):
    seen, skipped = Counter(), cell_processor._OpenTest.skipped

    def counted(self, stretch):
        done = skipped(self, stretch)
        seen["skipped"] += done * sum(len(strand.places) for strand in stretch.strands.values())
        return done

    monkeypatch.setattr(cell_processor._OpenTest, "skipped", counted)
    monkeypatch.setattr(cell_processor, "SHORTEST_STRETCH", 6)
    monkeypatch.setattr(cell_processor, "RECAP_EVERY_S", 70)
    for seed in range(rounds(30, at_least=15)):
        monkeypatch.setattr(cell_processor, "LARGEST_TEST_BYTES", 40_000 if seed % 10 == 0 else 10**9)
        compare(seed, seen)
    assert seen["skipped"] > seen["frames"] / 3
    troubles = "silent", "clock", "frozen", "not-ready", "no-reading", "out-of-range", "refused", "late", Recap, Seal
    assert all(seen[trouble] for trouble in troubles), seen
