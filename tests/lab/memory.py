"""What code holds in memory, measured where nothing else runs."""

import gc
import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor


def held_at_each_yield(stages):
    """The bytes that the generator `stages()` holds at each yield, beyond those at its first.

    tracemalloc counts a whole process, with the threads that other tests leave running. So this starts a new one.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_traced, stages).result()


def _traced(stages):
    running, held = stages(), []
    next(running)
    tracemalloc.start()
    for _ in running:
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    return held
