"""What Grafana does, as far as its documentation says: it is not at hand itself."""

import json
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

TOKEN = "glsa_token"


def interpolated(query, variables, from_ms, to_ms):
    """A query with its macros and variables filled in. A list is the value of a multi-value variable."""

    def value(match):
        name, _, form = (match[1] or match[2]).partition(":")
        known = variables | {"__from": from_ms, "__to": to_ms, "__interval": "10s"}
        known["timeFilter"] = f"time >= {from_ms}ms and time <= {to_ms}ms"
        if form != "regex":
            return str(known[name])
        values = known[name] if isinstance(known[name], list) else [known[name]]
        return "(" + "|".join(re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", one) for one in values) + ")"

    return re.sub(r"\$\{([\w:]+)\}|\$(\w+)", value, query)


class _Refusal(Exception):
    pass


def _need(condition, status, message):
    if not condition:
        raise _Refusal(status, message)


class FakeGrafana(ThreadingHTTPServer):
    """The data source, folder, dashboard and alerting provisioning HTTP APIs, under the sub-path /grafana."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/grafana"
        self.sources, self.folders, self.dashboards, self.groups = {}, {}, {}, {}
        Thread(target=self.serve_forever, daemon=True).start()

    def answer(self, method, path, body):
        match method, path.split("/")[1:]:
            case "GET", ["grafana", "api", "datasources", "uid", uid]:
                _need(uid in self.sources, 404, "Data source not found")
                return {key: value for key, value in self.sources[uid].items() if key != "secureJsonData"}
            case "POST", ["grafana", "api", "datasources"]:
                _need({"name", "type", "access"} <= body.keys(), 400, "bad request data")
                _need(body["uid"] not in self.sources, 409, "data source with the same name already exists")
                self.sources[body["uid"]] = body
                return {"message": "Datasource added"}
            case "PUT", ["grafana", "api", "datasources", "uid", uid]:
                _need(uid in self.sources, 404, "Data source not found")
                self.sources[uid] = body
                return {"message": "Datasource updated"}
            case "GET", ["grafana", "api", "folders", uid]:
                _need(uid in self.folders, 404, "folder not found")
                return self.folders[uid]
            case "POST", ["grafana", "api", "folders"]:
                _need(body["uid"] not in self.folders, 409, "a folder with the same uid already exists")
                return self.folders.setdefault(body["uid"], body)
            case "POST", ["grafana", "api", "dashboards", "db"]:
                board = body["dashboard"]
                _need(board["title"] and len(board["uid"]) <= 40 and not board.get("id"), 400, "bad dashboard")
                _need(body["folderUid"] in self.folders, 400, "folder not found")
                _need(board["uid"] not in self.dashboards or body.get("overwrite"), 412, "version-mismatch")
                self.dashboards[board["uid"]] = board
                return {"status": "success", "uid": board["uid"]}
            case "PUT", ["grafana", "api", "v1", "provisioning", "folder", folder, "rule-groups", group]:
                _need(folder in self.folders and body["interval"] % 10 == 0, 400, "invalid rule group")
                required = {"condition", "data", "execErrState", "folderUID", "for", "noDataState", "orgID"}
                for rule in body["rules"]:
                    _need(required | {"ruleGroup", "title"} <= rule.keys(), 400, "invalid alert rule")
                    _need(rule["condition"] in [step["refId"] for step in rule["data"]], 400, "no such condition")
                    _need({s["datasourceUid"] for s in rule["data"]} <= {"__expr__", *self.sources}, 400, "no source")
                self.groups[group] = body
                return body
        raise _Refusal(404, "Not found")


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length") or 0)) or "null")
        try:
            _need(self.headers.get("Authorization") == f"Bearer {TOKEN}", 401, "Invalid API key")
            status, answer = 200, self.server.answer(self.command, self.path, body)
        except _Refusal as refusal:
            status, answer = refusal.args[0], {"message": refusal.args[1]}
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_GET = do_POST = do_PUT = _serve

    def log_message(self, *_):
        pass
