# A coordinator and three workers, with mutual TLS. docs/deployment.md has the steps.
version: "3.8"

x-bdf: &bdf
  image: ${BDF_IMAGE:-bdf}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  coordinator:
    <<: *bdf
    command: [coordinator, "--listen=:7000", --tls=/tls, --store=/store, "--workers=dns:///worker:7001"]
    restart: unless-stopped
    ports: ["127.0.0.1:${BDF_PORT-7000}:7000"]
    networks: [front, pool]
    volumes: ["store:/store", "${BDF_TLS:-../tls}/coordinator:/tls:ro"]

  worker:
    <<: *bdf
    command: [worker, "--listen=:7001", --tls=/tls, --memory=2GiB]
    deploy:
      replicas: 3
    restart: unless-stopped
    networks: [pool]
    volumes: ["${BDF_TLS:-../tls}/worker:/tls:ro"]

networks:
  front:
  pool:
    internal: true

volumes:
  store:
