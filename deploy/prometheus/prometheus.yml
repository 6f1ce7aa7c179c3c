# For the Compose file. Every replica of the `daemon` service is found through DNS.
global:
  # Short, because the simulated gateway sends a day every few seconds. A minute suits real use.
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: streamgchmm
    dns_sd_configs:
      - names: [daemon]
        type: A
        port: 9464
