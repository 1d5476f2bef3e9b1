# ./config holds windwarden.yaml, with `data_dir: /var/lib/windwarden`, and the files that it names.
name: windwarden

services:
  windwarden:
    build:
      context: ../..
      dockerfile: deploy/container/Containerfile
    image: localhost/windwarden
    restart: unless-stopped
    init: true
    stop_grace_period: 1m
    volumes:
      - ./config:/etc/windwarden:ro
      - data:/var/lib/windwarden
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 1200m # worker.memory_limit plus the daemon
    pids_limit: 256
    logging:
      driver: json-file
      options: {max-size: 5m, max-file: "3"}

volumes:
  data:
