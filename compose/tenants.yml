# Three tenants, each with a container, file, wallet and certificate that no other can read.
# It needs tls.yml:
# docker compose -f docker-compose.yml -f compose/tls.yml -f compose/tenants.yml up
x-tenant: &tenant
  extends: {file: compose/program.yml, service: program}
  # Exit code 3 is a tenant that was not admitted, which is no failure.
  command: sh -c "dpos-tenant rent /tenant/tenant.toml || test $$? = 3"
  environment:
    DPOS_STATE: /state
    DPOS_TLS: /tenant-tls
  # After the crowd, so that its report is that of its seed.
  depends_on:
    market: {condition: service_completed_successfully}

services:
  certs:
    environment:
      DPOS_HANDOUT_2: video
      DPOS_HANDOUT_3: meters
      DPOS_HANDOUT_4: robots
    volumes:
      - video-tls:/handouts/2
      - meters-tls:/handouts/3
      - robots-tls:/handouts/4

  video:
    <<: *tenant
    volumes:
      - ./compose/tenants/video:/tenant:ro
      - video-wallet:/state
      - video-tls:/tenant-tls:ro

  meters:
    <<: *tenant
    volumes:
      - ./compose/tenants/meters:/tenant:ro
      - meters-wallet:/state
      - meters-tls:/tenant-tls:ro

  robots:
    <<: *tenant
    volumes:
      - ./compose/tenants/robots:/tenant:ro
      - robots-wallet:/state
      - robots-tls:/tenant-tls:ro

  # Says again what to do next, below what the three have printed.
  next-steps:
    extends: {file: compose/program.yml, service: program}
    command: python -m orchestrator.compose next-steps
    environment:
      DPOS_PAGE_PORT: ${DPOS_PAGE_PORT:-8050}
    network_mode: none
    volumes: ["scenario:/scenario:ro"] # to see whether there was a crowd
    depends_on:
      video: {condition: service_completed_successfully}
      meters: {condition: service_completed_successfully}
      robots: {condition: service_completed_successfully}

volumes:
  video-wallet:
  video-tls:
  meters-wallet:
  meters-tls:
  robots-wallet:
  robots-tls:
