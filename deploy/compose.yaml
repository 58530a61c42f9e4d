# One operator's node. Its config.toml must have listen = "0.0.0.0:30303" and rpc = "0.0.0.0:8545".
name: bcube

services:
  node:
    image: bcube:0.1.0
    # The image is built here, so one of that name from elsewhere must never get the keys.
    pull_policy: never
    command: [node, --home, /var/lib/bcube, --password-file, /run/secrets/password, --log-format, json]
    # The home and the secret keep the owner and mode that they have on the host.
    user: ${BCUBE_USER:?set it to UID:GID of the owner of the home and the password file}
    volumes:
      - type: bind
        source: ${BCUBE_HOME:?set it to the absolute path of the node's home}
        target: /var/lib/bcube
    secrets: [password]
    ports:
      - "30303:30303"
      # A published port goes round the host's firewall.
      - "127.0.0.1:8545:8545"
    # A syncing or frozen node is unhealthy. Docker only reports that, and restarts nothing for it.
    healthcheck:
      test: [CMD, curl, --fail, --silent, --show-error, --max-time, "5", "http://127.0.0.1:8545/health"]
      interval: 10s
      timeout: 6s
      retries: 3
      start_period: 1m
    restart: unless-stopped
    stop_grace_period: 30s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: local

secrets:
  password:
    file: ${BCUBE_PASSWORD_FILE:?set it to the absolute path of the file with the keys' password}
