# By default, the paper's market of 100 tenants. docs/how-to/compose.md has the settings and the overlays.
x-build: &build
  context: .
  args:
    BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}

x-settings: &settings
  DPOS_TENANTS: ${DPOS_TENANTS:-}
  DPOS_SEED: ${DPOS_SEED:-0}
  DPOS_PRICING: ${DPOS_PRICING:-}
  DPOS_WINDOW: ${DPOS_WINDOW:-1}
  DPOS_FILES: ${DPOS_FILES:-}

x-mvno: &mvno
  extends: {file: compose/program.yml, service: program}
  command: >-
    dpos-mvno serve /market/market.toml --listen 0.0.0.0:50051 --window ${DPOS_WINDOW:-1} --insecure
  depends_on:
    scenario: {condition: service_completed_successfully}
  restart: on-failure:5

services:
  # Draws the tenants or copies yours, and hands the MVNO the market file alone.
  scenario:
    extends: {file: compose/program.yml, service: program}
    build: *build
    command: python -m orchestrator.compose prepare
    environment: *settings
    network_mode: none
    volumes:
      - ${DPOS_FILES:-./examples}:/own:ro
      - scenario:/scenario
      - market:/market
      # Compose v2's `down --volumes` skips a volume that only a profiled service uses.
      - wallet:/state:ro

  mvno:
    <<: *mvno
    environment:
      DPOS_LEDGER: /ledger/market.db
    ports: ["127.0.0.1:${DPOS_PORT:-50051}:50051"]
    volumes:
      - market:/market:ro
      - ledger:/ledger
    healthcheck:
      test: [CMD, dpos-tenant, prices, --retry-for, "0"]
      interval: 5s
      retries: 12

  # A second MVNO, which postgres.yml turns on. It is here so that tls.yml can secure it too.
  standby:
    <<: *mvno
    scale: 0
    ports: ["127.0.0.1:${DPOS_STANDBY_PORT:-50052}:50051"]
    volumes: ["market:/market:ro"]

  # The operator's page. It names tenants, so it is on a network that they are not on.
  page:
    extends: {file: compose/program.yml, service: program}
    command: >-
      sh -c "echo Watch the market at http://127.0.0.1:${DPOS_PAGE_PORT:-8050}/
      && exec dpos-mvno watch --listen 0.0.0.0:8050 --insecure >/dev/null"
    environment:
      DPOS_LEDGER: /ledger/market.db
    networks: [operator]
    ports: ["127.0.0.1:${DPOS_PAGE_PORT:-8050}:8050"]
    volumes: ["ledger:/ledger:ro"]
    depends_on:
      mvno: {condition: service_healthy}

  # The host's user owns ./results, so it takes root to open that folder to the group of `market`.
  results:
    extends: {file: compose/program.yml, service: program}
    command: >-
      sh -c "chgrp 10001 /results && chmod g+rwx /results
      || echo Make sure that user 10001 can write to ./results."
    user: root
    cap_add: [CHOWN, FOWNER]
    network_mode: none
    volumes: ["./results:/results"]
    depends_on:
      scenario: {condition: service_completed_successfully}

  # Runs each tenant as a process of its own, and writes the report.
  market:
    extends: {file: compose/program.yml, service: program}
    command: python -m orchestrator.compose trade
    environment:
      <<: *settings
      DPOS_PAGE_PORT: ${DPOS_PAGE_PORT:-8050}
    volumes:
      - scenario:/scenario:ro
      - receipts:/state
      - ./results:/results
    depends_on:
      mvno: {condition: service_healthy}
      page: {condition: service_started}
      results: {condition: service_completed_successfully}

  # Your own tenant: docker compose run --rm tenant rent newcomer.toml
  tenant:
    extends: {file: compose/program.yml, service: program}
    build: *build # the same image, for a `run` that comes before any `up`
    profiles: [tenant]
    entrypoint: [dpos-tenant]
    command: [prices]
    working_dir: /tenant
    environment:
      DPOS_STATE: /state
    volumes:
      - ${TENANT_DIR:-./examples}:/tenant:ro
      - wallet:/state

networks:
  operator:

volumes:
  scenario:
  market:
  ledger:
  receipts:
  wallet:
