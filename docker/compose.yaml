# Runs the test suite against PostgreSQL in a container:
#   docker compose -f docker/compose.yaml run --rm tests
#   docker compose -f docker/compose.yaml down --volumes
services:
  certificates:
    image: denoland/deno:2.9.6
    working_dir: /howdah
    entrypoint: ["sh", "-c"]
    # 999 is the postgres user of the official image, which must own its key.
    command: ["deno run -A scripts/certificates.ts /certificates && chown -R 999 /certificates"]
    volumes:
      - ..:/howdah:ro
      - certificates:/certificates

  postgres:
    image: postgres:18
    depends_on:
      certificates:
        condition: service_completed_successfully
    environment:
      POSTGRES_USER: howdah
      POSTGRES_PASSWORD: secret
      POSTGRES_DB: howdah
      POSTGRES_INITDB_ARGS: --encoding=UTF8 --no-locale
    command:
      - postgres
      - --config_file=/config/postgresql.conf
      - --hba_file=/config/pg_hba.conf
      - --ssl_cert_file=/certificates/server.crt
      - --ssl_key_file=/certificates/server.key
      - --ssl_ca_file=/certificates/ca.crt
    volumes:
      - .:/config:ro
      - ./init.sql:/docker-entrypoint-initdb.d/init.sql:ro
      - certificates:/certificates:ro
      - socket:/var/run/postgresql
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=howdah"]
      interval: 1s
      retries: 60

  tests:
    image: denoland/deno:2.9.6
    depends_on:
      postgres:
        condition: service_healthy
    # Sharing the server's network lets it listen on loopback alone.
    network_mode: service:postgres
    working_dir: /howdah
    command: ["deno", "task", "test"]
    environment:
      HOWDAH_TEST_PORT: "5432"
      HOWDAH_TEST_CERTIFICATES: /certificates
      HOWDAH_TEST_SOCKET: /var/run/postgresql
    volumes:
      - ..:/howdah:ro
      - certificates:/certificates:ro
      - socket:/var/run/postgresql

volumes:
  certificates:
  socket:
