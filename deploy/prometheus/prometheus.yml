global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # One job for each consumer group. Compose and the headless Service both answer to this name.
  - job_name: stream-dedup
    dns_sd_configs:
      - {names: [stream-dedup], type: A, port: 9464}
