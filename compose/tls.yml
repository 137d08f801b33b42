# Mutual TLS: docker compose -f docker-compose.yml -f compose/tls.yml up
services:
  # Keeps the authority's key, and gives the MVNO and your own tenant a certificate each.
  certs:
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
    command: >-
      sh -c "dpos-mvno certs /authority --host mvno --tenant own
      && cp /authority/mvno/* /mvno-tls/ && cp /authority/tenants/own/* /tenant-tls/"
    network_mode: none
    read_only: true
    cap_drop: [ALL]
    volumes:
      - authority:/authority
      - mvno-tls:/mvno-tls
      - tenant-tls:/tenant-tls

  mvno:
    command: dpos-mvno serve /market/market.toml --listen 0.0.0.0:50051 --tls /mvno-tls
    environment:
      DPOS_TLS: /mvno-tls # for the health check
    volumes: ["mvno-tls:/mvno-tls:ro"]
    depends_on:
      certs: {condition: service_completed_successfully}

  market:
    command: >-
      dpos-market run /scenario/market.toml /scenario/tenants --out /results --state /state
      --mvno mvno:50051 --tls --authority /authority
    volumes: ["authority:/authority:ro"]

  tenant:
    environment:
      DPOS_TLS: /tenant-tls
    volumes: ["tenant-tls:/tenant-tls:ro"]

volumes:
  authority:
  mvno-tls:
  tenant-tls:
