from streams.sink.health import Lag


def test_lag_is_the_wait_of_the_oldest_message_that_is_not_committed():
    lag = Lag()
    assert lag.seconds({0: (10, 10), 1: (5, 5)}, 100) == 0
    assert lag.seconds({0: (10, 20), 1: (5, 5)}, 105) == 0
    assert lag.seconds({0: (10, 30), 1: (5, 5)}, 150) == 45
    assert lag.seconds({0: (25, 40), 1: (5, 5)}, 160) == 10
    assert lag.seconds({0: (40, 40), 1: (5, 5)}, 900) == 0
