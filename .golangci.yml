version: "2"

run:
  timeout: 15m

linters:
  default: none
  enable:
    - asciicheck
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errcheck
    - errorlint
    - gocritic
    - gosec
    - govet
    - ineffassign
    - misspell
    - nilerr
    - nolintlint
    - revive
    - staticcheck
    - testifylint
    - unconvert
    - unparam
    - unused
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        mathematics:
          files: ["**/model/**", "**/sampler/**"]
          deny:
            - pkg: go.opentelemetry.io
              desc: model and sampler are usable without OpenTelemetry
        sdk:
          files: ["${base-path}/sdk/**", "!$test"]
          deny:
            - pkg: go.opentelemetry.io/collector
              desc: the sdk must not pull the Collector into a service
    gosec:
      excludes:
        - G115 # Times and counts change between signed and unsigned throughout.
        - G304 # Reading the files that the user names is the job.
        - G404 # Monte Carlo needs seeded generators, not secure ones.
    nolintlint:
      require-explanation: true
      require-specific: true
    testifylint:
      disable:
        - float-compare # Determinism is tested by exact equality.
        - require-error
  exclusions:
    generated: strict
    presets:
      - std-error-handling
    rules:
      - path: _test\.go
        linters: [gosec, unparam]

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/queuescope/queuescope

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
