"""A Faust agent that takes each message and does nothing. Arguments: BROKER TOPIC MESSAGES. Prints its CPU time."""

import asyncio
import os
import sys
import time
from typing import Any

import faust


async def main(broker: str, topic: str, messages: int) -> None:
    app = faust.App(
        f"{topic}-idle",
        broker=f"kafka://{broker}",
        loop=asyncio.get_running_loop(),
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )

    async def idle(stream: Any) -> None:
        count, first_s = 0, 0.0
        async for _ in stream:
            count, first_s = count + 1, first_s or time.process_time()
            if count == messages:
                print(time.process_time() - first_s, flush=True)
                os._exit(0)

    app.agent(app.topic(topic, key_type=bytes, value_type=bytes, value_serializer="raw"), name="idle")(idle)
    await app.start()
    await asyncio.Event().wait()


asyncio.run(main(sys.argv[1], sys.argv[2], int(sys.argv[3])))
