# Two MVNOs on one database: docker compose -f docker-compose.yml -f compose/postgres.yml up
x-ledger: &ledger
  DPOS_LEDGER: postgresql://dpos@postgres/dpos
  PGPASSWORD: ${DPOS_DB_PASSWORD:-dpos}

x-mvno: &mvno
  environment: *ledger
  depends_on:
    postgres: {condition: service_healthy}

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    user: postgres
    environment:
      POSTGRES_USER: dpos
      PGDATA: /var/lib/postgresql/data # from version 18 the image's default is elsewhere
      POSTGRES_PASSWORD: ${DPOS_DB_PASSWORD:-dpos}
    networks: [database]
    cap_drop: [ALL]
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, dpos]
      interval: 2s
      retries: 30
    restart: on-failure:5

  mvno:
    <<: *mvno
    networks: [default, database]

  standby:
    <<: *mvno
    scale: 1
    networks:
      # A tenant tries every address of a name, so `mvno` leads it to whichever of the two sells.
      default: {aliases: [mvno]}
      database: {}

  page:
    environment: *ledger
    networks: [operator, database]

  market:
    depends_on:
      standby: {condition: service_started}

networks:
  # Tenants are not on it, so they cannot reach the ledger.
  database:
    internal: true

volumes:
  database:
