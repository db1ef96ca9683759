"""The InfluxDB bucket: making it, writing to it and asking it."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from dynostream.errors import InputError, ServiceError
from dynostream.settings import Settings


class Unavailable(ServiceError):
    """Worth trying again."""


class Refused(ServiceError):
    """InfluxDB will never take some of these points: too old for the bucket, or of another field type."""


class Bucket:
    def __init__(self, settings: Settings) -> None:
        if not settings.influx_url.startswith(("http://", "https://")):
            raise InputError(f"influx_url: {settings.influx_url!r} must begin with http:// or https://.")
        self._settings = settings
        self._client = InfluxDBClient(settings.influx_url, settings.token(), org=settings.influx_org, timeout=30_000)
        # The client's default batches in the background, and drops a batch that fails.
        self._writer = self._client.write_api(SYNCHRONOUS)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        place = f"InfluxDB at {self._settings.influx_url}"
        try:
            yield
        except ApiException as error:
            cause = f"{place}: {_message(error)}"
            if error.status in (400, 413, 422):
                raise Refused(cause) from None
            if error.status in (401, 403):
                raise ServiceError(f"{cause}. Check the token.") from None
            if error.status == 404:
                raise ServiceError(f"{cause}. Check the names, or run `dynostream provision`.") from None
            raise Unavailable(cause) from None
        except (HTTPError, OSError) as error:
            cause = re.sub(r"<.* at 0x\w+>: ", "", str(getattr(error, "reason", error)))
            raise Unavailable(f"{place} does not answer: {cause}") from None

    def provision(self) -> str:
        """Makes the bucket unless it exists. It keeps points for ever, so that old tests can be replayed."""
        name, organisation = self._settings.influx_bucket, self._settings.influx_org
        with self._asking():
            found = self._client.organizations_api().find_organizations(org=organisation)
            if not found:
                raise ServiceError(f"InfluxDB at {self._settings.influx_url} shows no organisation {organisation!r}.")
            buckets = self._client.buckets_api()
            if any(bucket.name == name for bucket in buckets.find_buckets_iter(org_id=found[0].id)):
                return f"Bucket {name} exists."
            buckets.create_bucket(bucket_name=name, org=found[0].id)
        return f"Bucket {name} created."

    def write(self, lines: Sequence[str]) -> None:
        """With no lines this still tries the address, the token and the bucket."""
        with self._asking():
            self._writer.write(self._settings.influx_bucket, record=("\n".join(lines) + "\n").encode())

    def rows(self, influxql: str) -> list[tuple[dict[str, str], list[Any]]]:
        """Each row with its tags. The client has no call of its own for InfluxQL."""
        asked = [("db", self._settings.influx_bucket), ("q", influxql)]
        with self._asking():
            answer = self._client.api_client.call_api(
                "/query", "GET", query_params=asked, _preload_content=False, _return_http_data_only=True
            )
            (result,) = json.loads(answer.data)["results"]
        if "error" in result:
            raise ServiceError(f"InfluxDB at {self._settings.influx_url}: {result['error']}")
        return [(series.get("tags", {}), row) for series in result.get("series", []) for row in series["values"]]


def _message(error: ApiException) -> str:
    try:
        return str(json.loads(error.body)["message"])[:500]
    except (TypeError, ValueError, KeyError):
        return f"HTTP {error.status} {error.reason}"
