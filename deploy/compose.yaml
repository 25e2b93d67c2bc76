# Two web processes on the host's loopback, where nginx.conf expects them, and three workers.
name: thriftyweb

x-thriftyweb: &thriftyweb
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  init: true
  environment:
    DATABASE_URL: postgresql://thriftyweb:${POSTGRES_PASSWORD:?set it in deploy/.env}@postgres/thriftyweb
    REDIS_URL: redis://redis:6379/0
    THRIFTY_PUBLIC_URL: ${THRIFTY_PUBLIC_URL:?set it in deploy/.env}
    THRIFTY_ALLOWED_HOSTS: web  # The name by which the simulators reach it.
    FORWARDED_ALLOW_IPS: "*"  # Only the host can reach the ports.
  volumes: [data:/data]
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_started}

services:
  web:
    <<: *thriftyweb
    command: [web, --host, 0.0.0.0]
    ports: ["127.0.0.1:8001:8000"]
  web-2:
    <<: *thriftyweb
    command: [web, --host, 0.0.0.0]
    ports: ["127.0.0.1:8002:8000"]
  training:
    <<: *thriftyweb
    command: [worker, training]
    cpu_shares: 100
  evaluation:
    <<: *thriftyweb
    command: [worker, evaluation]
    cpu_shares: 100
  experiments:
    <<: *thriftyweb
    command: [worker, experiments]
    cpu_shares: 100
  simulators:
    <<: *thriftyweb
    command: [simulators, --server, "http://web:8000"]
    cpu_shares: 100
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: thriftyweb
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1]
      interval: 3s
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""]

volumes:
  data:
  postgres:
