# POSTGRES_PASSWORD=... docker compose up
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

  api:
    build: .
    environment:
      TEMPERVOL_DATABASE_URL: postgresql://tempervol@database/tempervol
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    ports:
      - 127.0.0.1:8000:8000 # the API has no authentication, so it stays on loopback
    volumes:
      - kernels:/data
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://localhost:8000/readyz')"]
      start_period: 90s
    restart: unless-stopped

volumes:
  database:
  kernels:
