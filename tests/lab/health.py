"""A service's /health and /metrics."""

from contextlib import suppress

import urllib3

from deploy.services import free_ports


def with_health(stack, *arguments, **variables):
    (port,) = free_ports(1)
    process = stack.spawn(*arguments, "--metrics", port, **variables)
    process.port = port
    return process


def ask(process, path="/health"):
    with suppress(urllib3.exceptions.HTTPError):
        answer = urllib3.request("GET", f"http://127.0.0.1:{process.port}{path}", retries=False)
        return f"{answer.status} {answer.data.decode()}"
    assert process.poll() is None, process.log.read_text()
    return ""
