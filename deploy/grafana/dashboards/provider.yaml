{
 "apiVersion": 1,
 "providers": [
  {
   "folder": "dynostream",
   "name": "dynostream",
   "options": {
    "path": "/etc/grafana/provisioning/dashboards"
   },
   "type": "file"
  }
 ]
}
