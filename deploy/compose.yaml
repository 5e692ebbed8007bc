# Needs IONREPO_DB_PASSWORD, in the environment or in .env beside this file. See docs/deployment.md.
name: ionrepo

services:
  database:
    image: postgres:17
    restart: unless-stopped
    shm_size: 1gb
    command: [postgres, -c, shared_buffers=1GB, -c, work_mem=64MB, -c, max_wal_size=4GB, -c, random_page_cost=1.1]
    environment:
      POSTGRES_PASSWORD: ${IONREPO_DB_PASSWORD:?Set IONREPO_DB_PASSWORD to a long random text}
    volumes:
      - database:/var/lib/postgresql/data
      - ./first-start.sql:/docker-entrypoint-initdb.d/ionrepo.sql:ro
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1]
      interval: 5s
      retries: 20

  ionrepo:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    depends_on:
      database:
        condition: service_healthy
    environment:
      IONREPO_DB: postgresql://ionrepo@database/ionrepo
      PGPASSWORD: ${IONREPO_DB_PASSWORD:?Set IONREPO_DB_PASSWORD to a long random text}
      # The port is published on loopback only, so whatever connects is the proxy.
      FORWARDED_ALLOW_IPS: "*"
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - data:/data

volumes:
  database:
  data:
