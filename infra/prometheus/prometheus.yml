# Scrapes a server and a worker on this machine, at their usual ports. Without Kafka, remove the worker's job.
# Beyond loopback, give each job the processes' PVSENTRY_METRICS_TOKEN:
#   authorization:
#     credentials_file: /etc/prometheus/pvsentry-token
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: pvsentry-server
    static_configs:
      - targets: ["127.0.0.1:8080"]
  - job_name: pvsentry-worker
    static_configs:
      - targets: ["127.0.0.1:9464"]
