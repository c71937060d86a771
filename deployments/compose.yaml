# POSTGRES_PASSWORD=... docker compose -f deployments/compose.yaml up --build
name: crossdock

x-crossdock: &crossdock
  build:
    context: ..
    dockerfile: deployments/Dockerfile
  restart: unless-stopped
  environment:
    CROSSDOCK_DATABASE_URL: postgresql://crossdock@postgres/crossdock
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    PREFECT_API_URL: http://prefect:4200/api
  depends_on:
    setup:
      condition: service_completed_successfully

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    shm_size: 512mb
    environment:
      POSTGRES_USER: crossdock
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, localhost, --username, crossdock]
      interval: 2s
      retries: 60

  prefect:
    <<: *crossdock
    command: prefect server start --host 0.0.0.0
    environment:
      PREFECT_UI_API_URL: http://127.0.0.1:4200/api
    depends_on: {}
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["prefect:/home/planner/.prefect"]
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://localhost:4200/api/health').raise_for_status()"]
      interval: 5s
      retries: 60

  setup:
    <<: *crossdock
    restart: "no"
    command:
      - sh
      - -ec
      - |
        crossdock init
        prefect work-pool create --type process --overwrite crossdock
        prefect --no-prompt deploy --all --prefect-file /opt/crossdock/deployments/prefect.yaml
    depends_on:
      postgres:
        condition: service_healthy
      prefect:
        condition: service_healthy

  worker:
    <<: *crossdock
    command: prefect worker start --pool crossdock

  watch:
    <<: *crossdock
    command: crossdock watch

volumes:
  postgres:
  prefect:
