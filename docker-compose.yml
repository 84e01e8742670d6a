# A running link on simulated keys, for trials only:   docker compose up --build
# To remove it with its state:                         docker compose down --volumes

x-winnow: &winnow
  build: .
  init: true
  ulimits: {nofile: 4096}

x-health: &health
  interval: 2s
  timeout: 5s
  retries: 30

services:
  init:
    <<: *winnow
    command: winnow init alice-state bob-state --if-missing
    volumes: [alice-state:/data/alice-state, bob-state:/data/bob-state]

  certs:
    <<: *winnow
    command: winnow certs certs app-a app-b --host alice --host bob
    volumes: [certs:/data/certs]

  # Stands in for the optics. It stops after a day, so that a forgotten demo fills no disk.
  source:
    <<: *winnow
    command: winnow simulate alice-input bob-input --bits 2^18 --rate 2^17 --files 43200 --drift 1%
    volumes: [alice-input:/data/alice-input, bob-input:/data/bob-input]

  alice:
    <<: *winnow
    command: >
      winnow alice --state alice-state --input alice-input --remove-input --block-bits 2^19
      --method auto --listen 0.0.0.0:7470 --metrics 127.0.0.1:9470
      --serve 0.0.0.0:8470 --certs certs --sae app-a --peer-sae app-b
    volumes: [alice-state:/data/alice-state, alice-input:/data/alice-input, "certs:/data/certs:ro"]
    depends_on: &set-up
      init: {condition: service_completed_successfully}
      certs: {condition: service_completed_successfully}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9470/health')"]
    restart: unless-stopped

  bob:
    <<: *winnow
    command: >
      winnow bob --state bob-state --input bob-input --remove-input
      --connect alice:7470 --metrics 127.0.0.1:9471
      --serve 0.0.0.0:8471 --certs certs --sae app-b --peer-sae app-a
    volumes: [bob-state:/data/bob-state, bob-input:/data/bob-input, "certs:/data/certs:ro"]
    depends_on: *set-up
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9471/health')"]
    restart: unless-stopped

  # An application at each end. Only the key's ID and a digest pass between them.
  app-a:
    <<: *winnow
    command:
      - sh
      - -ec
      - |
        key=$$(winnow keys get --server alice:8470 --certs certs --sae app-a --peer-sae app-b --wait 60)
        echo "$${key% *}" > handover/id
        echo "$$key" | sha256sum > handover/digest
        echo "app-a drew the key $${key% *} from Alice."
    volumes: &application ["certs:/data/certs:ro", handover:/data/handover]
    depends_on:
      alice: {condition: service_healthy}
      bob: {condition: service_healthy}

  app-b:
    <<: *winnow
    command:
      - sh
      - -ec
      - |
        key=$$(winnow keys get --server bob:8471 --certs certs --sae app-b --peer-sae app-a --key-id "$$(cat handover/id)")
        echo "$$key" | sha256sum --check --quiet handover/digest
        echo "app-b fetched it from Bob. Both applications hold the same key."
    volumes: *application
    depends_on:
      app-a: {condition: service_completed_successfully}

volumes:
  alice-state:
  bob-state:
  alice-input:
  bob-input:
  certs:
  handover:
