# Grafana fills in the variables from its own environment.
apiVersion: 1

datasources:
  - name: pvsentry database
    uid: pvsentry-database
    type: grafana-postgresql-datasource
    url: $GRAFANA_DATABASE_ADDRESS
    user: pvsentry_grafana
    editable: false
    jsonData:
      database: $GRAFANA_DATABASE_NAME
      sslmode: $GRAFANA_DATABASE_SSLMODE
      postgresVersion: 1500
      timeInterval: 1m
      maxOpenConns: 10
      maxIdleConns: 2
      maxIdleConnsAuto: false
    secureJsonData:
      password: $GRAFANA_DATABASE_PASSWORD

  - name: pvsentry Prometheus
    uid: pvsentry-prometheus
    type: prometheus
    access: proxy
    url: $GRAFANA_PROMETHEUS_URL
    editable: false
    jsonData:
      # The scrape interval, from which Grafana derives the window of a rate.
      timeInterval: 30s
