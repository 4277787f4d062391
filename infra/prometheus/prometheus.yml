# Scrapes a server and a worker on this machine, at their usual ports.
# Beyond loopback, give each job the processes' PVSENTRY_METRICS_TOKEN:
#   authorization:
#     credentials_file: /etc/prometheus/pvsentry-token
global:
  scrape_interval: 30s

scrape_configs:
  - job_name: pvsentry-server
    static_configs:
      - targets: ["127.0.0.1:8080"]
  - job_name: pvsentry-worker
    static_configs:
      - targets: ["127.0.0.1:9464"]
