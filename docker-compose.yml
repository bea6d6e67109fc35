# Redis, a coordinator, workers and a shared volume on one host. See docs/cluster.md.
name: daylimb

x-daylimb: &daylimb
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  environment: &environment
    DAYLIMB_BROKER: redis://:${REDIS_PASSWORD:?choose a password of letters and digits}@redis:6379/0
    DAYLIMB_STORE: /data/store
  volumes:
    - data:/data
    - ${ORBITS:-./orbits}:/orbits:ro
    - ${INCOMING:-./incoming}:/data/incoming:ro
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7.2
    command: ["redis-server", "/etc/redis.conf", "--requirepass", "${REDIS_PASSWORD:?}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    volumes:
      - ./deploy/redis.conf:/etc/redis.conf:ro
      - queue:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 15
    restart: unless-stopped

  coordinator:
    <<: *daylimb
    command: ["serve", "--watch", "incoming", "--output", "products"]
    environment:
      <<: *environment
      DAYLIMB_HOST: 0.0.0.0 # within the container; the host opens it on loopback only
      DAYLIMB_PORT: "8350"
    ports:
      - 127.0.0.1:8350:8350
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import os, urllib.request as r; r.urlopen(f"http://127.0.0.1:{os.environ['DAYLIMB_PORT']}/healthz")
      interval: 15s
      start_period: 1m
    restart: unless-stopped

  worker:
    <<: *daylimb
    command: ["worker", "--concurrency", "2"]
    stop_grace_period: 3m
    restart: unless-stopped

  # Not started by `up`: docker compose run --rm client ...
  client:
    <<: *daylimb
    command: ["status"]
    profiles: ["client"]

volumes:
  data:
  queue:
