# For the containers of ../compose.yaml.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: pvsentry-server
    authorization:
      credentials_file: /run/secrets/metrics_token
    static_configs:
      - targets: ["server:8080"]
  - job_name: pvsentry-worker
    authorization:
      credentials_file: /run/secrets/metrics_token
    # Docker answers a service's name with the address of each of its running containers.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
