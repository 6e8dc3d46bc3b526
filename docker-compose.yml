# DRIFTREC_ADMIN_KEY=choose-one docker compose up --build
# To train on Dask, also set DRIFTREC_DASK_ADDRESS=tcp://scheduler:8786 and add --profile dask.

x-driftrec: &driftrec
  build: .
  restart: unless-stopped
  stop_grace_period: 30s
  volumes: [kernels:/data]
  # Apart from the URL, where characters such as @, / and % would need escaping.
  environment: &password
    PGPASSWORD: ${POSTGRES_PASSWORD:-driftrec}
  depends_on:
    postgres: {condition: service_healthy}

x-settings: &settings
  <<: *password
  DRIFTREC_DATABASE_URL: postgresql://driftrec@postgres/driftrec
  DRIFTREC_RETRAIN_INTERVAL: ${DRIFTREC_RETRAIN_INTERVAL:-}
  DRIFTREC_FACTORS: ${DRIFTREC_FACTORS:-}
  DRIFTREC_STEP: ${DRIFTREC_STEP:-}
  DRIFTREC_LOG_FORMAT: ${DRIFTREC_LOG_FORMAT:-}
  DRIFTREC_LOG_LEVEL: ${DRIFTREC_LOG_LEVEL:-}

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: driftrec
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-driftrec}
    volumes: [database:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, driftrec]
      interval: 2s
      retries: 30

  api:
    <<: *driftrec
    command: [driftrec, serve, --host, 0.0.0.0, --no-trainer]
    ports: ["8000:8000"]
    environment:
      <<: *settings
      DRIFTREC_ADMIN_KEY: ${DRIFTREC_ADMIN_KEY:?set DRIFTREC_ADMIN_KEY to a secret of your choice}
      DRIFTREC_API_KEY: ${DRIFTREC_API_KEY:-}
      DRIFTREC_READ_KEY: ${DRIFTREC_READ_KEY:-}
      DRIFTREC_ADMIN_KEY_2: ${DRIFTREC_ADMIN_KEY_2:-}
      DRIFTREC_API_KEY_2: ${DRIFTREC_API_KEY_2:-}
      DRIFTREC_READ_KEY_2: ${DRIFTREC_READ_KEY_2:-}
      DRIFTREC_RATING_MIN: ${DRIFTREC_RATING_MIN:-}
      DRIFTREC_RATING_MAX: ${DRIFTREC_RATING_MAX:-}
      DRIFTREC_CORS_ORIGINS: ${DRIFTREC_CORS_ORIGINS:-}

  worker:
    <<: *driftrec
    command: [driftrec, worker]
    healthcheck: {disable: true}
    environment:
      <<: *settings
      DRIFTREC_DASK_ADDRESS: ${DRIFTREC_DASK_ADDRESS:-}

  # Dask runs whatever it is sent, so its ports stay inside the compose network.
  scheduler:
    <<: *driftrec
    profiles: [dask]
    command: [dask, scheduler, --no-dashboard]
    healthcheck: {disable: true}

  dask-worker:
    <<: *driftrec
    profiles: [dask]
    command: [dask, worker, "tcp://scheduler:8786", --no-dashboard]
    healthcheck: {disable: true}
    deploy: {replicas: 2}

volumes:
  database:
  kernels:
