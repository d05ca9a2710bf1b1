# Set POSTGRES_PASSWORD and ISDC_ADMIN_KEY in the environment or in a .env file. Neither has a default.
x-isdc: &isdc
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    database:
      condition: service_healthy

x-settings: &settings
  ISDC_DATABASE_URL: postgresql://isdc@database/isdc
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  ISDC_WEBHOOK_HOSTS: ${ISDC_WEBHOOK_HOSTS:-}

services:
  api:
    <<: *isdc
    environment:
      <<: *settings
      ISDC_ADMIN_KEY: ${ISDC_ADMIN_KEY:?set ISDC_ADMIN_KEY}
      ISDC_STUDY_WORKERS: "0"
    # Itself, two solvers for plans, and the processes that read a large file or case.
    mem_limit: 4g
    ports:
      - "127.0.0.1:8000:8000"

  worker:
    <<: *isdc
    command: ["isdc", "worker"]
    environment: *settings
    # Above ISDC_SOLVER_MEMORY_MB, so that a study that is too large fails by name and nothing is killed.
    mem_limit: 4g
    # A worker has no HTTP port. The API's /readyz and /metrics report on it.
    healthcheck:
      disable: true

  database:
    image: postgres:15
    restart: unless-stopped
    mem_limit: 1g
    environment:
      POSTGRES_USER: isdc
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "isdc"]
      interval: 5s
      retries: 12

volumes:
  database:
