# An S3 server and a Dask cluster on one machine. See docs/clusters.md.
name: seedbeam

x-credentials: &credentials
  AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:?choose an access key}
  AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:?choose a secret key}

x-seedbeam: &seedbeam
  build:
    context: ..
    dockerfile: infra/Dockerfile
  init: true
  environment:
    <<: *credentials
    AWS_ENDPOINT_URL: http://s3:8333
    AWS_EC2_METADATA_DISABLED: "true"

services:
  s3:
    image: chrislusf/seaweedfs # Published by SeaweedFS's author.
    command: server -dir=/data -s3 -s3.port=8333 -master.telemetry=false
    environment: *credentials
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["objects:/data"]

  # Whoever reaches a scheduler can run code on its workers, so its port is not published.
  scheduler:
    <<: *seedbeam
    entrypoint: [dask, scheduler, --port=8786, --no-dashboard]

  worker:
    <<: *seedbeam
    entrypoint: [dask, worker, "tcp://scheduler:8786", --nthreads=2, --no-dashboard]
    depends_on: [s3, scheduler]
    restart: on-failure
    deploy:
      replicas: 2

  seedbeam:
    <<: *seedbeam
    profiles: [command]
    depends_on: [worker]

volumes:
  objects:
