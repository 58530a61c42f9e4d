global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # BCubeNodeDown and the dashboard look for this job's name.
  - job_name: bcube
    static_configs:
      # The node's RPC port. A DNS name must be in `rpc_hosts` of its config.toml.
      - targets: ["127.0.0.1:8545"]
