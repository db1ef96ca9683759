"""The processes in which a worker's jobs are done, so that their time and memory are not the live cells'.

A job that runs out of memory ends its process and nothing else. Long tests, and jobs that have failed, have a lane
of their own with a new process each, so that they delay no other result.
"""

import gc
import os
import signal
import struct
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from threading import Timer
from typing import IO

import msgspec

from streams.worker.finishing import Outcome, carry_out
from streams.worker.journal import Journal
from streams.worker.ledger import Job

_LENGTH = struct.Struct("<I")
_LARGE_BYTES = 20_000_000


def _send(pipe: IO[bytes], content: bytes) -> None:
    pipe.write(_LENGTH.pack(len(content)) + content)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes | None:
    if len(head := pipe.read(_LENGTH.size)) < _LENGTH.size:
        return None
    (length,) = _LENGTH.unpack(head)
    return content if len(content := pipe.read(length)) == length else None


class _Lane:
    """One job at a time. One that takes `longest_s` is given up, and after a quarter of that it is a trouble."""

    def __init__(self, records: Path, longest_s: float, keeps_process: bool) -> None:
        self._records, self._longest_s, self._keeps_process = records, longest_s, keeps_process
        self._thread = ThreadPoolExecutor(1, "finisher")
        self._process: subprocess.Popen[bytes] | None = None
        self._doing: tuple[Job, float] | None = None
        self._closed = False

    def submit(self, job: Job) -> Future[Outcome]:
        return self._thread.submit(self._do, job, msgspec.msgpack.encode(job))

    def trouble(self) -> str | None:
        if (doing := self._doing) and (for_s := time.monotonic() - doing[1]) > self._longest_s / 4:
            return f"The work on {doing[0].subject} in {self._records} has not ended after {for_s:.0f} s."
        return None

    def close(self) -> None:
        self._closed = True
        self._thread.shutdown(wait=False, cancel_futures=True)
        if process := self._process:
            process.kill()

    def _do(self, job: Job, encoded: bytes) -> Outcome:
        if self._process and self._process.poll() is not None:
            self._end_process()
        try:
            process = self._process = self._process or self._new_process()
        except OSError as error:
            return Outcome(failure=f"no process can be started for it: {error}")
        assert process.stdin and process.stdout
        self._doing, answer, limit = (job, time.monotonic()), None, Timer(self._longest_s, process.kill)
        limit.daemon = True
        limit.start()
        with suppress(OSError):
            if not self._closed:
                _send(process.stdin, encoded)
                answer = _receive(process.stdout)
        too_long, self._doing = limit.finished.is_set(), None
        limit.cancel()
        if answer is None:
            status = self._end_process()
            killed = (
                f"it took over {self._longest_s:g} s"
                if too_long
                else "its process was killed, perhaps for lack of memory"
            )
            return Outcome(failure=killed if status < 0 else f"its process ended with status {status}")
        if not self._keeps_process:
            self._end_process()
        return msgspec.msgpack.decode(answer, type=Outcome)

    def _new_process(self) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-P", "-m", __name__, str(self._records)]
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables)

    def _end_process(self) -> int:
        process, self._process = self._process, None
        assert process
        with suppress(OSError), process:  # Closing its input ends it.
            pass
        return process.wait()


class Finisher:
    def __init__(self, records: Path) -> None:
        self._records = records
        self._quick, self._slow = _Lane(records, 120, keeps_process=True), _Lane(records, 3600, keeps_process=False)

    def submit(self, job: Job) -> Future[Outcome]:
        """A run's journal must be on disk."""
        return (self._slow if job.failures or self._bytes_of(job) > _LARGE_BYTES else self._quick).submit(job)

    def trouble(self) -> str | None:
        return self._quick.trouble() or self._slow.trouble()

    def close(self) -> None:
        """What is not done stays in the ledger."""
        self._quick.close()
        self._slow.close()

    def _bytes_of(self, job: Job) -> int:
        if job.run or not job.run_name:
            return job.run.kept_bytes if job.run else 0
        with suppress(OSError):
            return sum(path.stat().st_size for path in (self._records / job.cell / job.run_name).rglob("*.parquet"))
        return 0


def _serve(records: Path) -> None:
    """Until the worker closes the pipe or dies. It stands back for the worker, in time and in memory."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(5)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    gc.freeze()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    with suppress(BrokenPipeError):
        while encoded := _receive(sys.stdin.buffer):
            outcome = carry_out(msgspec.msgpack.decode(encoded, type=Job), records, Journal(records / ".open"))
            _send(answers, msgspec.msgpack.encode(outcome))
    os._exit(0)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
