# Two brokers on one Redis, behind nginx on 127.0.0.1:7400. docs/operations.md says how to start it.
name: hallpass

x-broker: &broker
  build: {context: .., dockerfile: docker/Dockerfile}
  environment:
    HALLPASS_ADMIN_KEY: ${HALLPASS_ADMIN_KEY:?set it in docker/.env}
    HALLPASS_REDIS: redis://:${REDIS_PASSWORD:?set it in docker/.env}@redis:6379
    HALLPASS_PUBLIC_URL: ${HALLPASS_PUBLIC_URL:-http://127.0.0.1:7400}
  depends_on:
    redis: {condition: service_healthy}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Longer than the 20 s that a broker gives running requests.
  stop_grace_period: 30s
  restart: unless-stopped

services:
  redis:
    image: redis:7.2-alpine
    command:
      [redis-server, --dir, /data, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction,
       --requirepass, "${REDIS_PASSWORD:?set it in docker/.env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in docker/.env}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      retries: 60
    volumes: ["redis:/data"]
    restart: unless-stopped

  # Each broker has a volume of its own, for its signing keys.
  broker-1:
    <<: *broker
    volumes: ["broker-1:/data"]
  broker-2:
    <<: *broker
    volumes: ["broker-2:/data"]

  nginx:
    image: nginx:1.28-alpine
    depends_on:
      broker-1: {condition: service_healthy, restart: true}
      broker-2: {condition: service_healthy, restart: true}
    ports: ["127.0.0.1:7400:8080"]
    volumes: ["./nginx.conf:/etc/nginx/nginx.conf:ro"]
    restart: unless-stopped

volumes:
  redis:
  broker-1:
  broker-2:
