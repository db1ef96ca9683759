{
 "apiVersion": 1,
 "datasources": [
  {
   "access": "proxy",
   "isDefault": true,
   "jsonData": {
    "dbName": "dynostream",
    "httpHeaderName1": "Authorization",
    "httpMode": "POST",
    "timeInterval": "1s"
   },
   "name": "dynostream",
   "secureJsonData": {
    "httpHeaderValue1": "Token $INFLUX_TOKEN"
   },
   "type": "influxdb",
   "uid": "dynostream",
   "url": "http://influxdb:8086"
  }
 ]
}
