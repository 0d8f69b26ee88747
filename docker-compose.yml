# The lab set-up: see docs/lab-setup.md. Its secrets come from .env; there are no defaults.
name: labsys

x-labsys: &labsys
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  volumes: ["data:/data"]
  environment:
    DATABASE_URL: postgresql://labsys:${LABSYS_DB_PASSWORD:?set it in .env}@database/labsys
    REDIS_URL: redis://:${LABSYS_REDIS_PASSWORD:?set it in .env}@broker/0
    LABSYS_URL: ${LABSYS_URL:-http://127.0.0.1:8000}
    LABSYS_ALLOWED_HOSTS: ${LABSYS_ALLOWED_HOSTS:-}
    LABSYS_LEASE_S: ${LABSYS_LEASE_S:-60}
    LABSYS_SWEEP_S: ${LABSYS_SWEEP_S:-5}
    LABSYS_API_REQUESTS_PER_MINUTE: ${LABSYS_API_REQUESTS_PER_MINUTE:-1200}
    LABSYS_LOG_LEVEL: ${LABSYS_LOG_LEVEL:-WARNING}
    LABSYS_SECRET_KEY: ${LABSYS_SECRET_KEY:-}
    LABSYS_TIMESTAMP_URL: ${LABSYS_TIMESTAMP_URL:-}
    SSL_CERT_FILE: ${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}
    LABSYS_TIMESTAMP_URL: ${LABSYS_TIMESTAMP_URL:-}
    LABSYS_SMTP_HOST: ${LABSYS_SMTP_HOST:-}
    LABSYS_SMTP_PORT: ${LABSYS_SMTP_PORT:-587}
    LABSYS_SMTP_USER: ${LABSYS_SMTP_USER:-}
    LABSYS_SMTP_PASSWORD: ${LABSYS_SMTP_PASSWORD:-}
    LABSYS_SMTP_TLS: ${LABSYS_SMTP_TLS:-1}
    LABSYS_MAIL_FROM: ${LABSYS_MAIL_FROM:-labsys@localhost}
  depends_on:
    upgrade: {condition: service_completed_successfully}
    broker: {condition: service_healthy}
  logging: &logging
    driver: local

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: labsys
      POSTGRES_PASSWORD: ${LABSYS_DB_PASSWORD:?set it in .env}
    volumes: ["database:/var/lib/postgresql/data"]
    ports: ["${LABSYS_BENCH_ADDRESS:-127.0.0.1}:5432:5432"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=labsys]
      interval: 5s
      retries: 12
    logging: *logging

  broker:
    image: redis:7
    restart: unless-stopped
    user: redis
    # Nothing on disk: the database is the truth.
    command: [redis-server, --save, "", --requirepass, "${LABSYS_REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${LABSYS_REDIS_PASSWORD:?set it in .env}
    ports: ["${LABSYS_BENCH_ADDRESS:-127.0.0.1}:6379:6379"]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep PONG]
      interval: 5s
      retries: 12
    logging: *logging

  upgrade:
    <<: *labsys
    command: [labsys, upgrade]
    restart: "no"
    depends_on:
      database: {condition: service_healthy}

  web:
    <<: *labsys
    command: [labsys, web, --host, 0.0.0.0, --port, "8000"]
    ports: ["${LABSYS_WEB_ADDRESS:-127.0.0.1}:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/healthz', timeout=5)"]
      interval: 15s
      timeout: 10s
      start_period: 30s

  bench:
    <<: *labsys
    command: [labsys, worker, bench, --bench, local]

  simulator:
    <<: *labsys
    command: [labsys, worker, simulator]

  compute:
    <<: *labsys
    command: [labsys, worker, compute]

  beat:
    <<: *labsys
    command: [labsys, beat]

volumes:
  data:
  database:
