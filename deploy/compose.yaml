# Three nodes on one Linux machine, at http://127.0.0.1:7410, :7420 and :7430.
# A node listens on loopback only, so the containers share the host's network.
# LOOPBACK picks another loopback address.

x-node: &node
  build: .
  network_mode: host
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]
  # Time to hand leadership over.
  stop_grace_period: 30s

services:
  n1:
    <<: *node
    volumes: [n1:/data]
    command: >
      serve --node-id n1 --data-dir /data/node --bootstrap-expect 3
      --listen ${LOOPBACK:-127.0.0.1}:7410 --peer-listen ${LOOPBACK:-127.0.0.1}:7411
      --join ${LOOPBACK:-127.0.0.1}:7411,${LOOPBACK:-127.0.0.1}:7421,${LOOPBACK:-127.0.0.1}:7431
  n2:
    <<: *node
    volumes: [n2:/data]
    command: >
      serve --node-id n2 --data-dir /data/node --bootstrap-expect 3
      --listen ${LOOPBACK:-127.0.0.1}:7420 --peer-listen ${LOOPBACK:-127.0.0.1}:7421
      --join ${LOOPBACK:-127.0.0.1}:7411,${LOOPBACK:-127.0.0.1}:7421,${LOOPBACK:-127.0.0.1}:7431
  n3:
    <<: *node
    volumes: [n3:/data]
    command: >
      serve --node-id n3 --data-dir /data/node --bootstrap-expect 3
      --listen ${LOOPBACK:-127.0.0.1}:7430 --peer-listen ${LOOPBACK:-127.0.0.1}:7431
      --join ${LOOPBACK:-127.0.0.1}:7411,${LOOPBACK:-127.0.0.1}:7421,${LOOPBACK:-127.0.0.1}:7431

volumes:
  n1:
  n2:
  n3:
