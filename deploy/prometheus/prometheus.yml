# The configuration for docker-compose.yml. Elsewhere, keep the job name `strait-consumer`, which an alert selects.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: strait-consumer
    static_configs:
      - targets: ["consumer:9464"]
  - job_name: strait-producer
    static_configs:
      - targets: ["producer:9465"]
