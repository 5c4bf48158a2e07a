version: "2"

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - nilnesserr
    - nolintlint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    # Each rule says what a layer may import from this module. Tests are free.
    depguard:
      rules:
        engine:
          list-mode: lax
          files: ["${base-path}/engine/**", "!$test"]
          deny: &project
            - { pkg: github.com/otnode/otnode, desc: imports run one way; see docs/architecture.md }
          allow:
            - github.com/otnode/otnode/engine
            - github.com/otnode/otnode/internal/format/field
            - github.com/otnode/otnode/internal/sched/pace
            - github.com/otnode/otnode/internal/textbook
        base:
          list-mode: lax
          files: ["${base-path}/internal/durable/**", "${base-path}/internal/ident/**", "${base-path}/internal/inject/**", "${base-path}/internal/keylock/**", "${base-path}/internal/sched/**", "${base-path}/internal/sketch/**", "${base-path}/internal/textbook/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/engine$
            - github.com/otnode/otnode/internal/sched
        formats:
          list-mode: lax
          files: ["${base-path}/internal/format/**", "${base-path}/internal/idempotency/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/internal/inject
            - github.com/otnode/otnode/engine$
            - github.com/otnode/otnode/internal/format
            - github.com/otnode/otnode/internal/ident
            - github.com/otnode/otnode/internal/sched/pace
        peers:
          list-mode: lax
          files: ["${base-path}/internal/net/peer/**", "${base-path}/internal/net/pki/**", "${base-path}/internal/net/throttle/**", "!**/pkitest/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/internal/durable
            - github.com/otnode/otnode/internal/ident
            - github.com/otnode/otnode/internal/net/pki
            - github.com/otnode/otnode/internal/net/throttle
            - github.com/otnode/otnode/internal/sched/claim
            - github.com/otnode/otnode/internal/sched/wait
        guard:
          list-mode: lax
          files: ["${base-path}/internal/net/guard/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/engine$
            - github.com/otnode/otnode/internal/format/wire
            - github.com/otnode/otnode/internal/sched
        drift:
          list-mode: lax
          files: ["${base-path}/internal/drift/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/engine$
            - github.com/otnode/otnode/internal/format/field
            - github.com/otnode/otnode/internal/format/wire
            - github.com/otnode/otnode/internal/sched/pace
        state-machine:
          list-mode: lax
          files: ["${base-path}/fsm/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/engine$
            - github.com/otnode/otnode/fsm
            - github.com/otnode/otnode/internal/drift
            - github.com/otnode/otnode/internal/format
            - github.com/otnode/otnode/internal/idempotency
            - github.com/otnode/otnode/internal/inject
            - github.com/otnode/otnode/internal/sched
            - github.com/otnode/otnode/internal/spool
        storage:
          list-mode: lax
          files: ["${base-path}/shard/**", "${base-path}/snapshot/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/internal/inject
            - github.com/otnode/otnode/internal/durable
            - github.com/otnode/otnode/internal/format
            - github.com/otnode/otnode/internal/ident
            - github.com/otnode/otnode/internal/keylock
            - github.com/otnode/otnode/internal/net/peer
            - github.com/otnode/otnode/internal/sched/wait
            - github.com/otnode/otnode/shard
            - github.com/otnode/otnode/snapshot
        catalog:
          list-mode: lax
          files: ["${base-path}/cluster/internal/catalog/**", "${base-path}/cluster/internal/placement/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/internal/inject
            - github.com/otnode/otnode/cluster/internal/catalog
            - github.com/otnode/otnode/engine$
            - github.com/otnode/otnode/internal/format
            - github.com/otnode/otnode/internal/idempotency
            - github.com/otnode/otnode/internal/ident
        cluster:
          list-mode: lax
          files: ["${base-path}/cluster/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/internal/inject
            - github.com/otnode/otnode/cluster/internal
            - github.com/otnode/otnode/internal/drift
            - github.com/otnode/otnode/internal/textbook
            - github.com/otnode/otnode/engine$
            - github.com/otnode/otnode/fsm
            - github.com/otnode/otnode/shard
            - github.com/otnode/otnode/snapshot
            - github.com/otnode/otnode/internal/durable
            - github.com/otnode/otnode/internal/format
            - github.com/otnode/otnode/internal/idempotency
            - github.com/otnode/otnode/internal/ident
            - github.com/otnode/otnode/internal/keylock
            - github.com/otnode/otnode/internal/net/peer
            - github.com/otnode/otnode/internal/net/pki
            - github.com/otnode/otnode/internal/sched
            - github.com/otnode/otnode/internal/sketch
            - github.com/otnode/otnode/internal/spool
        api:
          list-mode: lax
          files: ["${base-path}/api/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/api/internal
            - github.com/otnode/otnode/cluster$
            - github.com/otnode/otnode/internal/drift
            - github.com/otnode/otnode/engine$
            - github.com/otnode/otnode/internal/format
            - github.com/otnode/otnode/internal/ident
            - github.com/otnode/otnode/internal/net/guard
            - github.com/otnode/otnode/internal/sched/claim
            - github.com/otnode/otnode/internal/sketch
        client:
          list-mode: lax
          files: ["${base-path}/client/**", "!$test"]
          deny: *project
          allow:
            - github.com/otnode/otnode/engine$
            - github.com/otnode/otnode/internal/format
            - github.com/otnode/otnode/internal/net/pki
            - github.com/otnode/otnode/internal/sched/wait
        tools:
          list-mode: lax
          files: ["${base-path}/internal/cli/**", "${base-path}/internal/harness/**", "!$test"]
          deny:
            - { pkg: github.com/otnode/otnode/api, desc: tools reach the server only through the client }
            - { pkg: github.com/otnode/otnode/cluster, desc: tools reach the server only through the client }
            - { pkg: github.com/otnode/otnode/fsm, desc: tools reach the server only through the client }
            - { pkg: github.com/otnode/otnode/shard, desc: tools reach the server only through the client }
            - { pkg: github.com/otnode/otnode/snapshot, desc: tools reach the server only through the client }
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      # Unchecked Close, Flush, Remove and printing. Code that writes a file
      # still has to check its Close.
      - std-error-handling

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
