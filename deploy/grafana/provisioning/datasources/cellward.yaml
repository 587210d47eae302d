apiVersion: 1
datasources:
  - &recent
    name: Cellward
    uid: cellward
    type: influxdb
    access: proxy
    url: ${CELLWARD_INFLUXDB_URL}
    user: ${CELLWARD_INFLUXDB_USERNAME}
    secureJsonData:
      password: $CELLWARD_INFLUXDB_PASSWORD
    jsonData: {dbName: cellward, httpMode: POST, timeInterval: 10s}
  - <<: *recent
    name: Cellward long term
    uid: cellward-longterm
    jsonData: {dbName: cellward_longterm, httpMode: POST, timeInterval: 15m}
