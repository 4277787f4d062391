apiVersion: 1

providers:
  - name: pvsentry
    folder: pvsentry
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/pvsentry-dashboards
