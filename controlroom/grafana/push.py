"""Puts the data source, the dashboards and the alert rules into a running Grafana."""

from collections.abc import Callable, Iterator
from urllib.parse import urlsplit

from grafana_client import GrafanaApi
from grafana_client.client import GrafanaException

from controlroom.grafana.alerts import INTERVAL_S, rules
from controlroom.grafana.dashboards import dashboards
from controlroom.grafana.panels import NAME, data_source
from dynostream.errors import InputError, ServiceError
from dynostream.service.settings import Settings


class Grafana:
    def __init__(self, settings: Settings) -> None:
        url = _checked(settings.grafana_url or "")
        self._place = f"Grafana at {url}"
        token = settings.secret("grafana_token", self._place)
        influx_url = settings.grafana_influx_url or settings.influx_url
        self._source = data_source(influx_url, settings.influx_bucket, settings.token())
        # Without the slash, the client would join a sub-path and "api" into one word.
        self._api = GrafanaApi.from_url(f"{url.rstrip('/')}/", token, timeout=30)

    def provision(self) -> Iterator[str]:
        """What is there under the same uid is replaced."""
        try:
            yield from self._push()
        except GrafanaException as error:
            advice = " Check the token: its service account must be an Admin." * (error.status_code in (401, 403))
            raise ServiceError(f"{self._place}: {error.message!s:.300}.{advice}") from None
        except OSError as error:
            raise ServiceError(f"{self._place} does not answer: {error}") from None

    def _push(self) -> Iterator[str]:
        api = self._api
        if self._exists(api.datasource.get_datasource_by_uid):
            api.datasource.update_datasource_by_uid(NAME, self._source)
            yield f"Data source {NAME} updated."
        else:
            api.datasource.create_datasource(self._source)
            yield f"Data source {NAME} created."
        if not self._exists(api.folder.get_folder):
            api.folder.create_folder(NAME, uid=NAME)
        for board in dashboards():
            api.dashboard.update_dashboard({"dashboard": board, "folderUid": NAME, "overwrite": True})
            yield f"Dashboard {board['title']} saved."
        group = {"title": NAME, "folderUid": NAME, "interval": INTERVAL_S, "rules": rules()}
        api.alertingprovisioning.update_rule_group(NAME, NAME, group)
        yield "Alert rules saved."

    def _exists(self, get: Callable[[str], object]) -> bool:
        try:
            found = get(NAME)
        except GrafanaException as error:
            if error.status_code == 404:
                return False
            raise
        if not isinstance(found, dict):
            raise ServiceError(f"{self._place} answers with a page, not with Grafana's API. Check the address.")
        return True


def _checked(url: str) -> str:
    """The address is not repeated in the error, since it may hold a password."""
    try:
        parts = urlsplit(url)
        plain = parts.hostname and parts.port != 0 and not (parts.username or parts.query or parts.fragment)
        if plain and parts.scheme in ("http", "https"):
            return url
    except ValueError:
        pass
    raise InputError("grafana_url: expected http:// or https://, a host, and optionally a port and a path.")
