"""The InfluxDB bucket: making it, writing to it and asking it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from dynostream.errors import InputError, ServiceError
from dynostream.service.settings import Settings

_LINES_PER_WRITE = 5000

Row = tuple[dict[str, str], list[Any]]  # the tags grouped by, and the time and the fields


class Unavailable(ServiceError):
    """Worth trying again."""


class WrongAddress(Unavailable):
    """What answers is not InfluxDB's API. If it was before, a proxy may be standing in for it."""


class NotFound(ServiceError):
    """The organisation or the bucket."""


class Refused(ServiceError):
    """InfluxDB will never take some of these points: too old for the bucket, or of another field type."""


@dataclass(frozen=True)
class Tally:
    """What became of some points. `refusal` is InfluxDB's reason for the first that it `refused`."""

    written: int = 0
    too_old: int = 0
    refused: int = 0
    refusal: str = ""

    def __add__(self, other: "Tally") -> "Tally":
        counts = self.written + other.written, self.too_old + other.too_old, self.refused + other.refused
        return Tally(*counts, self.refusal or other.refusal)

    def __str__(self) -> str:
        said = f"{self.written} points written."
        if self.too_old:
            said += f" {self.too_old} left out: older than the bucket's retention."
        if self.refused:
            said += f" {self.refused} refused by {self.refusal}"
        return said


class Bucket:
    def __init__(self, settings: Settings) -> None:
        if not settings.influx_url.startswith(("http://", "https://")):
            raise InputError(f"influx_url: {settings.influx_url!r} must begin with http:// or https://.")
        self._url, self._name, self._organisation = settings.influx_url, settings.influx_bucket, settings.influx_org
        self._place = f"InfluxDB at {self._url}"
        self._client = InfluxDBClient(self._url.rstrip("/"), settings.token(), org=self._organisation, timeout=30_000)

    def provision(self) -> str:
        """Makes the bucket unless it exists. It keeps points for ever, so that old tests can be replayed."""
        name, organisation = self._name, self._organisation
        # The bucket is asked for first: a token for that bucket alone is shown no organisation.
        try:
            if self._json("GET", "/api/v2/buckets", "buckets", {"org": organisation, "name": name}):
                return f"Bucket {name} exists."
        except NotFound:
            pass
        try:
            found = self._json("GET", "/api/v2/orgs", "orgs", {"org": organisation})
        except NotFound:
            raise ServiceError(f"{self._place} has no organisation {organisation!r}. Check influx_org.") from None
        if not found:
            raise ServiceError(
                f"{self._place} shows this token no bucket {name!r}, and the token may not make one in "
                f"{organisation!r}. Check influx_bucket, and that the token may read it; or use an all-access token."
            )
        self._json("POST", "/api/v2/buckets", "id", {}, {"orgID": found[0]["id"], "name": name, "retentionRules": []})
        return f"Bucket {name} created."

    def check(self) -> None:
        """Tries the address, the token and the bucket, with a real point: version 3 refuses an empty write."""
        self.store(["sink started=1"])
        self.rows('SELECT "started" FROM "sink" WHERE time > now() - 1m LIMIT 1')

    def write(self, lines: Sequence[str]) -> None:
        """Returns only once all are stored. After `Refused`, some may be."""
        if lines:
            asked = {"org": self._organisation, "bucket": self._name, "precision": "ns"}
            status, _ = self._call("POST", "/api/v2/write", asked, ("\n".join(lines) + "\n").encode())
            if status != 204:
                raise self._wrong_address(f"a write with HTTP {status}, where InfluxDB gives 204")

    def took_all(self, lines: Sequence[str]) -> bool:
        """Quicker than `store` where some are refused, but then only some of the others may be written."""
        try:
            for first in range(0, len(lines), _LINES_PER_WRITE):
                self.write(lines[first : first + _LINES_PER_WRITE])
        except Refused:
            return False
        return True

    def store(self, lines: Sequence[str]) -> Tally:
        """Writes every point that InfluxDB will take, and counts the others."""
        if len(lines) <= _LINES_PER_WRITE:
            try:
                self.write(lines)
            except Refused as error:
                # InfluxDB names one cause for a request, and the retention only if there is no other.
                counted = re.search(r"partial write: .* dropped=(\d+)", str(error))
                dropped = int(counted[1]) if counted else 0
                if dropped and re.search(r"partial write: [\w ]*points (outside|beyond) retention", str(error)):
                    return Tally(len(lines) - dropped, too_old=dropped)
                if len(lines) in (1, dropped):
                    return Tally(refused=len(lines), refusal=str(error))
            else:
                return Tally(len(lines))
        half = len(lines) // 2
        return self.store(lines[:half]) + self.store(lines[half:])

    def rows(self, influxql: str) -> list[Row]:
        """Times are Unix nanoseconds. Of several statements, see `tables`."""
        (rows,) = self.tables(influxql)
        return rows

    def tables(self, *statements: str) -> list[list[Row]]:
        """The rows of each statement, for one request."""
        answers = self._series(statements)
        return [[(series.get("tags", {}), row) for series in each for row in series["values"]] for each in answers]

    def named_rows(self, influxql: str) -> list[dict[str, Any]]:
        """For a query whose columns are not known beforehand."""
        (answer,) = self._series([influxql])
        return [dict(zip(series["columns"], row, strict=True)) for series in answer for row in series["values"]]

    def _series(self, statements: Sequence[str]) -> list[list[dict[str, Any]]]:
        database, _, policy = self._name.partition("/")  # as InfluxDB maps a bucket's name for InfluxQL
        asked = {"db": database, "epoch": "ns", "q": "; ".join(statements)} | ({"rp": policy} if policy else {})
        results = self._json("GET", "/query", "results", asked)
        for result in results:
            if "not found" in (error := str(result.get("error", ""))):
                raise NotFound(
                    f"{self._place}: {error:.300}. Check influx_bucket, and that the token may read that bucket; "
                    "or run `dynostream provision`."
                )
            if error or any(part.get("partial") for part in (result, *result.get("series", []))):
                raise Unavailable(f"{self._place}: {error or 'the answer to a query was cut short':.300}")
        if len(results) != len(statements):
            raise self._wrong_address(f"{len(statements)} queries with {len(results)} results")
        return [result.get("series", []) for result in results]

    def _json(self, method: str, path: str, key: str, asked: dict[str, str], body: object = None) -> Any:
        """The part `key` of the answer."""
        status, answer = self._call(method, path, asked, body)
        if key not in (parts := _parts(answer)):
            raise self._wrong_address(f"{path} with HTTP {status}, but not with InfluxDB's JSON")
        return parts[key]

    def _call(self, method: str, path: str, asked: dict[str, str], body: object) -> tuple[int, bytes]:
        """The client's own calls take any 2xx for success, and it has none for InfluxQL."""
        kind = "text/plain; charset=utf-8" if isinstance(body, bytes) else "application/json"
        try:
            answer = self._client.api_client.call_api(
                path, method, query_params=[*asked.items()], header_params={"Content-Type": kind}, body=body,
                urlopen_kw={"redirect": False}, _preload_content=False, _return_http_data_only=True,
            )  # fmt: skip
            return answer.status, answer.data
        except ApiException as error:
            raise self._failure(path, error) from None
        except (HTTPError, OSError) as error:
            cause = re.sub(r"<.* at 0x\w+>: ", "", str(getattr(error, "reason", error)))
            raise Unavailable(f"{self._place} does not answer: {cause}") from None

    def _failure(self, path: str, error: ApiException) -> ServiceError:
        status, headers, parts = error.status or 0, error.headers or {}, _parts(error.body)
        http = f"HTTP {status} {error.reason}"
        # Version 2 gives a code and a message, versions 1 and 3 an error. Other servers' errors can look alike.
        said = parts.get("message") if "code" in parts else parts.get("error")
        cause = f"{self._place}: {_shortened(str(said)) if said else http}"
        if not 300 <= status < 500 or status in (408, 429):
            return Unavailable(cause) if status != 501 else self._wrong_address(f"{path} with {http}")
        if status < 400:
            return self._wrong_address(f"{path} with a redirect to {headers.get('Location', 'nowhere')!r:.200}")
        if status in (401, 403):
            return ServiceError(f"{cause}. Check the token{'' if said else ', and the address'}.")
        if status == 413 or (status in (400, 422) and said):
            return Refused(cause)
        if status == 404 and said:
            return NotFound(f"{cause}. Check the names, or run `dynostream provision`.")
        return self._wrong_address(f"{path} with {http}")

    def _wrong_address(self, answers: str) -> WrongAddress:
        return WrongAddress(
            f"{self._url} is not InfluxDB's API: it answers {answers}. "
            "Set influx_url to InfluxDB's own address, without the path of a page"
        )


def _parts(body: bytes | None) -> dict[str, Any]:
    try:
        parts = json.loads(body or b"")
    except ValueError:
        return {}
    return parts if isinstance(parts, dict) else {}


def _shortened(message: str) -> str:
    """Its end has the count of dropped points."""
    message = " ".join(message.split())
    return message if len(message) <= 600 else f"{message[:400]} ... {message[-200:]}"
