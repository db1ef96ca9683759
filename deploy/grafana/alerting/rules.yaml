{
 "apiVersion": 1,
 "groups": [
  {
   "folder": "dynostream",
   "interval": "10s",
   "name": "dynostream",
   "orgId": 1,
   "rules": [
    {
     "annotations": {
      "summary": "{{ .Labels.cell }} has sent nothing in the middle of a test."
     },
     "condition": "C",
     "data": [
      {
       "datasourceUid": "dynostream",
       "model": {
        "alias": "",
        "query": "SELECT last(\"silent\") FROM \"cell_age\" WHERE time > now() - 1m GROUP BY \"cell\"",
        "rawQuery": true,
        "refId": "A",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "expression": "A",
        "reducer": "last",
        "refId": "B",
        "type": "reduce"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "conditions": [
         {
          "evaluator": {
           "params": [
            0
           ],
           "type": "gt"
          }
         }
        ],
        "expression": "B",
        "refId": "C",
        "type": "threshold"
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "0s",
     "labels": {
      "service": "dynostream"
     },
     "noDataState": "OK",
     "title": "A cell is silent",
     "uid": "dynostream-silent"
    },
    {
     "annotations": {
      "summary": "{{ .Labels.cell }}: {{ .Labels.kind }}, {{ .Labels.subject }}."
     },
     "condition": "C",
     "data": [
      {
       "datasourceUid": "dynostream",
       "model": {
        "alias": "",
        "query": "SELECT last(\"standing\") FROM \"warning\" WHERE time > now() - 7d GROUP BY \"cell\", \"kind\", \"subject\", \"lane\"",
        "rawQuery": true,
        "refId": "A",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "expression": "A",
        "reducer": "last",
        "refId": "B",
        "type": "reduce"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "conditions": [
         {
          "evaluator": {
           "params": [
            0
           ],
           "type": "gt"
          }
         }
        ],
        "expression": "B",
        "refId": "C",
        "type": "threshold"
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "0s",
     "labels": {
      "service": "dynostream"
     },
     "noDataState": "OK",
     "title": "A cell has a warning",
     "uid": "dynostream-warning"
    },
    {
     "annotations": {
      "summary": "The workers or the sink are behind, or not running."
     },
     "condition": "C",
     "data": [
      {
       "datasourceUid": "dynostream",
       "model": {
        "alias": "",
        "query": "SELECT last(\"lag_s\") FROM \"pipeline\" WHERE time > now() - 1m GROUP BY \"stage\"",
        "rawQuery": true,
        "refId": "A",
        "resultFormat": "time_series"
       },
       "refId": "A",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "expression": "A",
        "reducer": "last",
        "refId": "B",
        "type": "reduce"
       },
       "refId": "B",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       }
      },
      {
       "datasourceUid": "__expr__",
       "model": {
        "conditions": [
         {
          "evaluator": {
           "params": [
            30
           ],
           "type": "gt"
          }
         }
        ],
        "expression": "B",
        "refId": "C",
        "type": "threshold"
       },
       "refId": "C",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       }
      }
     ],
     "execErrState": "Error",
     "for": "30s",
     "labels": {
      "service": "dynostream"
     },
     "noDataState": "Alerting",
     "title": "The pipeline is behind or has stopped",
     "uid": "dynostream-lag"
    }
   ]
  }
 ]
}
