"""`dynostream` on a computer whose clock is SHIFT_S seconds ahead, for Python and for librdkafka's stamps."""

import os
import time

import confluent_kafka

SHIFT_NS, true_ns = int(os.environ["SHIFT_S"]) * 10**9, time.time_ns


class ShiftedProducer(confluent_kafka.Producer):
    def produce(self, *arguments, timestamp=0, **more):
        super().produce(*arguments, timestamp=timestamp or time.time_ns() // 10**6, **more)


if __name__ == "__main__":
    time.time_ns = lambda: true_ns() + SHIFT_NS
    time.time = lambda: time.time_ns() / 1e9
    confluent_kafka.Producer = ShiftedProducer

    from controlroom.cli import main

    main()
