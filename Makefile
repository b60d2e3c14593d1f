VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
STAMP   := -X github.com/queuescope/queuescope/internal/distribution.version=$(VERSION)
TOOLS   := $(CURDIR)/bin/tools

.PHONY: build
build:
	go build -ldflags '$(STAMP)' -o bin/queuescope ./cmd/queuescope

.PHONY: test
test:
	go test ./...

.PHONY: lint
lint: $(TOOLS)/golangci-lint
	$(TOOLS)/golangci-lint run ./...

# Rewrites what mdatagen derives from each component's metadata.yaml.
.PHONY: generate
generate: $(TOOLS)/mdatagen
	PATH="$(TOOLS):$$PATH" go generate ./...

# Builds the same Collector with the OpenTelemetry Collector Builder, into _build.
.PHONY: ocb
ocb: $(TOOLS)/builder
	$(TOOLS)/builder --config builder-config.yaml

.PHONY: clean
clean:
	rm -rf bin dist _build

# The tools have a module of their own, so that importers do not inherit their
# dependencies. GOFLAGS is replaced so that they are never built with -race.
$(TOOLS)/%: tools/go.mod tools/go.sum
	cd tools && export GOFLAGS='-buildvcs=false -gcflags=all=-dwarf=false' && \
		go build -ldflags=-w -o $@ $$(go list tool | grep '/$*$$')
