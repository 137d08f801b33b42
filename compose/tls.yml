# Mutual TLS: docker compose -f docker-compose.yml -f compose/tls.yml up
x-mvno: &mvno
  command: >-
    dpos-mvno serve /market/market.toml --listen 0.0.0.0:50051 --window ${DPOS_WINDOW:-1}
    --tls /mvno-tls
  environment:
    DPOS_TLS: /mvno-tls # for the health check
  volumes: ["mvno-tls:/mvno-tls:ro"]
  depends_on:
    certs: {condition: service_completed_successfully}

services:
  # The only holder of the authority's key. It hands everyone else their own certificates.
  certs:
    extends: {file: compose/program.yml, service: program}
    command: python -m orchestrator.compose certify
    environment:
      # Who gets the certificate in /handouts/1. Other overlays add holders, up to 9.
      DPOS_HANDOUT_1: own
    network_mode: none
    volumes:
      - scenario:/scenario:ro
      - authority:/authority
      - mvno-tls:/mvno-tls
      - market-tls:/market-tls
      - tenant-tls:/handouts/1
    depends_on:
      scenario: {condition: service_completed_successfully}

  mvno: *mvno
  standby: *mvno

  market:
    environment:
      DPOS_CERTIFICATES: /market-tls
    volumes: ["market-tls:/market-tls:ro"]

  tenant:
    environment:
      DPOS_TLS: /tenant-tls
    volumes: ["tenant-tls:/tenant-tls:ro"]

volumes:
  authority:
  mvno-tls:
  market-tls:
  tenant-tls:
