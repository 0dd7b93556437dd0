# A neighbourhood in containers: `docker compose up`. The manual is docs/compose.md.

x-confined: &confined
  # Both images are built here, and no registry has them.
  pull_policy: never
  init: true
  read_only: true
  tmpfs: ["/tmp:size=64m,mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 5m, max-file: "3"}

x-role: &role
  <<: *confined
  image: gridparley-agents:${GRIDPARLEY_TAG:-local}
  restart: unless-stopped
  depends_on:
    setup: {condition: service_completed_successfully}
    broker: {condition: service_started}
  entrypoint: >-
    gridparley agent /scenario/scenario.json --service --live --speed ${GRIDPARLEY_SPEED:-60}
    --broker mqtt://broker:1883 --credential /state/credential.env
    --out /journals --state /state --health /tmp/health
  healthcheck:
    test: find /tmp/health -newermt '10 seconds ago' | grep -q .
    interval: 10s
    timeout: 10s
    retries: 2
    start_period: 60s

services:
  setup:
    <<: *confined
    image: gridparley-agents:${GRIDPARLEY_TAG:-local}
    build:
      context: .
      dockerfile: agents/Dockerfile
      args:
        BASE: ${GRIDPARLEY_BASE:-debian:bookworm-slim}
    entrypoint: [gridparley-setup]
    # Its script runs Gridparley as the image's user, and lets that read a private scenario.
    user: root
    cap_add: [SETUID, SETGID, DAC_OVERRIDE]
    network_mode: none
    environment:
      GRIDPARLEY_SCENARIO: ${GRIDPARLEY_SCENARIO:-}
    volumes:
      # Docker resolves `..` in the text, so these are the file's folder and the one above it.
      - &folder ${GRIDPARLEY_SCENARIO:-./agents/gridparley/inputs/builtin/neighbourhood.yaml}/..:/input/folder:ro
      - &parent ${GRIDPARLEY_SCENARIO:-./agents/gridparley/inputs/builtin/neighbourhood.yaml}/../..:/input/parent:ro
      - site:/site
      - scenario:/scenario
      - journals:/journals:ro
      - broker:/hand-out/broker
      - auctioneer:/hand-out/auctioneer
      - concentrator:/hand-out/concentrator
      - hems:/hand-out/hems
      - ev:/hand-out/ev
      - heat_pump:/hand-out/heat_pump
      - battery:/hand-out/battery
      - pv:/hand-out/pv
      - appliance:/hand-out/appliance
      - aggregator:/hand-out/aggregator
      - imbalance:/hand-out/imbalance
      - transactive:/hand-out/transactive
      - storage:/hand-out/storage
      - plant:/hand-out/plant
      - utility:/hand-out/utility

  # Copies the price and weather files when they change, so that no role sees the user's folders.
  files:
    <<: *role
    entrypoint: python -m gridparley.app.mirroring /scenario/scenario.json /input /files
    network_mode: none
    depends_on:
      setup: {condition: service_completed_successfully}
    volumes: [*folder, *parent, "scenario:/scenario:ro", "files:/files"]

  broker:
    <<: *confined
    image: gridparley-broker:${GRIDPARLEY_TAG:-local}
    build:
      context: .
      dockerfile: broker/Dockerfile
      args:
        BASE: ${GRIDPARLEY_BASE:-debian:bookworm-slim}
    restart: unless-stopped
    depends_on:
      setup: {condition: service_completed_successfully}
    ports:
      - 127.0.0.1:${GRIDPARLEY_PORT:-1883}:1883
      - ${GRIDPARLEY_TLS_ADDRESS:-127.0.0.1}:${GRIDPARLEY_TLS_PORT:-8883}:8883
    volumes: ["broker:/broker:ro"]
    # Mosquitto queues without bound for a client that stops reading.
    mem_limit: 1g
    healthcheck:
      # Port 1883 listens, and no client waits to be accepted. A probe that connected would fill
      # the log with refused logins.
      test: grep -q ':075B 00000000:0000 0A 00000000:00000000' /proc/net/tcp
      interval: 10s
      timeout: 10s
      retries: 2

  auctioneer:
    <<: *role
    command: --role auctioneer
    depends_on:
      setup: {condition: service_completed_successfully}
      broker: {condition: service_started}
      files: {condition: service_started}
    volumes: ["auctioneer:/state", "scenario:/scenario:ro", "journals:/journals", "files:/input:ro"]

  concentrator:
    <<: *role
    command: --role concentrator
    volumes: ["concentrator:/state", "scenario:/scenario:ro", "journals:/journals"]

  hems:
    <<: *role
    command: --role hems --sep2-server https://transactive:8443
    volumes: ["hems:/state", "scenario:/scenario:ro", "journals:/journals"]

  ev:
    <<: *role
    command: --role ev
    volumes: ["ev:/state", "scenario:/scenario:ro", "journals:/journals"]

  heat_pump:
    <<: *role
    command: --role heat_pump
    volumes: ["heat_pump:/state", "scenario:/scenario:ro", "journals:/journals"]

  battery:
    <<: *role
    command: --role battery
    volumes: ["battery:/state", "scenario:/scenario:ro", "journals:/journals"]

  pv:
    <<: *role
    command: --role pv
    volumes: ["pv:/state", "scenario:/scenario:ro", "journals:/journals"]

  appliance:
    <<: *role
    command: --role appliance
    volumes: ["appliance:/state", "scenario:/scenario:ro", "journals:/journals"]

  aggregator:
    <<: *role
    command: --role aggregator
    volumes: ["aggregator:/state", "scenario:/scenario:ro", "journals:/journals"]

  imbalance:
    <<: *role
    command: --role imbalance
    volumes: ["imbalance:/state", "scenario:/scenario:ro", "journals:/journals"]

  transactive:
    <<: *role
    command: --role transactive --sep2-listen 0.0.0.0:8443
    volumes: ["transactive:/state", "scenario:/scenario:ro", "journals:/journals"]

  storage:
    <<: *role
    command: --role storage
    volumes: ["storage:/state", "scenario:/scenario:ro", "journals:/journals"]

  plant:
    <<: *role
    command: --role plant
    volumes: ["plant:/state", "scenario:/scenario:ro", "journals:/journals"]

  # `up` does not start it: docker compose run --rm utility event raise --kw 5 --duration 1h
  utility:
    <<: *confined
    image: gridparley-agents:${GRIDPARLEY_TAG:-local}
    profiles: [utility]
    command: event list
    environment:
      GRIDPARLEY_BROKER: mqtt://broker:1883
      GRIDPARLEY_CREDENTIAL: /state/credential.env
    volumes: ["utility:/state:ro"]

volumes:
  site:  # every credential, the register of enrolments, and the certificate authority
  scenario:
  files:  # copies of the files that the auctioneer follows
  journals:
  broker:
  # Each role's own credential and state.
  auctioneer:
  concentrator:
  hems:
  ev:
  heat_pump:
  battery:
  pv:
  appliance:
  aggregator:
  imbalance:
  transactive:
  storage:
  plant:
  utility:
