"""The console's cells, when results come after the next run has begun."""

import numpy as np

from controlroom.web.board import Board
from streams.outputs import Finished, Started, Windows
from tests.lab.cases import SECOND, STEADY
from tests.lab.logs import T0


def board_after(*outputs):
    board = Board()
    for output in outputs:
        board.add_output(output, 0)
    return board.cells["cell-01"]


def started(name, at_s):
    return Started("cell-01", name, T0 + at_s * SECOND, STEADY, None)


def finished(name, at_s):
    return Finished("cell-01", name, T0 + at_s * SECOND, 1, None, "no samples")


def window(name, at_s, second):
    return Windows("cell-01", name, T0 + at_s * SECOND, second, ("second",), np.array([second], "<f8").tobytes())


def test_the_last_result_is_that_of_the_run_before_even_if_the_clock_was_set_back():
    cell = board_after(started("a", 7200), finished("a", 7200), started("b", 0), started("c", 60), finished("b", 0))
    assert (cell.last.test_id, cell.running.event.test_id) == ("b", "c")


def test_a_second_producers_result_is_not_shown_as_the_cells():
    assert board_after(started("a", 0), finished("rival", 10)).last is None


def test_a_run_that_was_aborted_is_live_again_with_a_new_window_but_not_with_a_repeat():
    broken_off = started("a", 0), window("a", 0, 5), finished("a", 0)
    assert board_after(*broken_off, window("a", 0, 5)).running is None
    assert board_after(*broken_off, window("a", 0, 6)).running
