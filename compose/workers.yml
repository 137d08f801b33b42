# The crowd runs in several containers, on Dask:
# docker compose -f docker-compose.yml -f compose/workers.yml up --build
x-build: &build
  context: .
  args:
    MORE_PACKAGES: distributed

x-dask: &dask
  extends: {file: compose/program.yml, service: program}
  init: true
  depends_on:
    scenario: {condition: service_completed_successfully}

services:
  scenario:
    build: *build

  tenant:
    build: *build

  scheduler:
    <<: *dask
    command: python -m orchestrator.compose schedule
    networks: [dask]

  # It mounts nothing: each tenant's files come with its job.
  worker:
    <<: *dask
    command: python -m orchestrator.compose work
    scale: ${DPOS_WORKERS:-3}
    networks: [default, dask]

  market:
    environment:
      DPOS_WORKERS: ${DPOS_WORKERS:-3}
    networks: [default, dask]
    depends_on:
      scheduler: {condition: service_started}
      worker: {condition: service_started}

networks:
  # Whoever reaches Dask can run programs there, so the MVNO and other tenants are not on it.
  dask:
    internal: true
