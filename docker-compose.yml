# export POSTGRES_PASSWORD=...
# docker compose run --rm migrate tempervol keys create desk --scope write
# docker compose up --scale worker=4
x-tempervol: &tempervol
  build: .
  volumes:
    - kernels:/data

x-environment: &environment
  TEMPERVOL_DATABASE_URL: postgresql://tempervol@database/tempervol
  TEMPERVOL_EXECUTOR: queue
  PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}

x-running: &running
  depends_on:
    migrate:
      condition: service_completed_successfully
  restart: unless-stopped
  stop_grace_period: 30s

services:
  database:
    image: postgres:17
    environment:
      POSTGRES_USER: tempervol
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, localhost, --username, tempervol]
      interval: 2s
      retries: 30
    restart: unless-stopped

  migrate:
    <<: *tempervol
    command: [tempervol, migrate]
    environment: *environment
    depends_on:
      database:
        condition: service_healthy

  api:
    <<: [*tempervol, *running]
    command: [tempervol, serve, --host, 0.0.0.0, --port, "8000"]
    environment: *environment
    ports:
      - 127.0.0.1:8000:8000 # plain HTTP: put TLS in front before you widen this
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
      start_period: 120s

  worker:
    <<: [*tempervol, *running]
    command: [tempervol, worker, --metrics-host, 0.0.0.0, --metrics-port, "9100"]
    environment:
      <<: *environment
      TEMPERVOL_THREADS: ${WORKER_THREADS:-1}
    deploy:
      replicas: ${WORKERS:-2}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; assert b'database_up 1' in r.urlopen('http://127.0.0.1:9100').read()
      start_period: 120s

volumes:
  database:
  kernels:
