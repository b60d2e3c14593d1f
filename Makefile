VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
STAMP   := -X github.com/queuescope/queuescope/internal/app/distribution.version=$(VERSION)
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

# Lints the lab's JavaScript and Python. It needs npm, flake8 and mypy.
.PHONY: lint-lab
lint-lab:
	npx --yes @biomejs/biome@2.6.11 ci --colors=off --indent-style=space --line-width=120 internal/eval/lab/servers/node/*.js
	flake8 --max-line-length 120 internal/eval/lab/servers/python
	mypy --strict --cache-dir=/dev/null internal/eval/lab/servers/python

# Fails if the exported Go API is incompatible with the released one. The tool's own
# test comes first, with the flags that the tools are built with.
.PHONY: apidiff
apidiff: $(TOOLS)/apidiff
	cd tools && GOFLAGS='-buildvcs=false -gcflags=all=-dwarf=false -vet=off' go test ./apidiff
	$(TOOLS)/apidiff tools/apidiff/released.zip
$(TOOLS)/apidiff: $(wildcard tools/apidiff/*.go)

# Records this commit's API, flags, components, metrics and JSON fields as released.
.PHONY: released
released: $(TOOLS)/apidiff
	$(TOOLS)/apidiff -w tools/apidiff/released.zip
	go test ./internal/eval/e2e -count=1 -run '^TestReleased' -release

# Real servers through `queuescope run`, beside their own truth. `make lab LAB=-help` lists the scenarios.
.PHONY: lab
lab: build
	go run ./internal/eval/lab $(LAB)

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

# Time and peak memory of analyze on 200 MB and 2 GB of OTLP JSON, at 120 and at
# 2,400 requests a second. It needs GNU time, and 3 GB in the temporary folder.
.PHONY: bench-analyze
bench-analyze: build
	@file=$$(mktemp) && trap 'rm -f $$file' EXIT && for scale in 1 20; do for mb in 200 2000; do \
		go run ./internal/run/offline/tracegen -mb $$mb -scale $$scale > $$file && \
		env time -f "$$mb MB at scale $$scale: %e s, %U s user, %S s system, %M KiB" \
			bin/queuescope analyze --sample 0.01 $$file > /dev/null || exit; \
	done; done

# Runs the alert rules on 20 calm hours, and on each kind of incident 20 times.
.PHONY: alerts
alerts:
	go test ./examples/prometheus -run TestAlertsOnSimulatedTraffic -v -timeout 30m -seeds 20

# Prints the tables of the closed-network section of docs/accuracy.md.
.PHONY: accuracy-demands
accuracy-demands: build
	go run ./internal/planning/demand/figures -bin bin/queuescope

# CPU time of a whole collector, beside one with span_metrics and probabilistic_sampler.
.PHONY: compare
compare:
	go test ./internal/eval/e2e -v -count=1 -timeout=0 -run '^TestCompare$$' -compare=3

# 50,000 spans a second through a real collector, with instances coming and going.
SOAK ?= 10m
.PHONY: soak
soak:
	go test ./internal/eval/e2e -v -count=1 -timeout=0 -run '^TestSoak$$' -soak=$(SOAK)

# 1,000 queues through a real collector. It takes half an hour for the baselines to fill.
FLEET ?= 35m
.PHONY: fleet
fleet:
	go test ./internal/eval/e2e -v -count=1 -timeout=0 -run '^TestFleet$$' -fleet=$(FLEET)

# Static binaries in archives, with checksums, in dist.
TARGETS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
# The manual, the settings that it links to, and the recording that the README analyzes.
DIST_FILES = LICENSE README.md CONTRIBUTING.md docs examples builder-config.yaml config/default.yaml \
	$(wildcard $(addsuffix /*/*.md,connector exporter processor receiver)) internal/eval/lab/testdata/pool
.PHONY: dist
dist:
	rm -rf dist
	set -e; for target in $(TARGETS); do \
		os=$${target%/*} arch=$${target#*/}; name=queuescope_$(VERSION)_$${os}_$$arch; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build -trimpath -ldflags '-s -w $(STAMP)' -o dist/$$name/queuescope ./cmd/queuescope; \
		tar -cf - --exclude '*_test.go' $(DIST_FILES) | tar -C dist/$$name -xf -; \
		tar -C dist -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
	done
	cd dist && $(if $(shell command -v sha256sum),sha256sum,shasum -a 256) *.tar.gz > checksums.txt

# Repeats the experiments of the 2008 and 2009 papers, and fails unless it beats them.
.PHONY: papers
papers:
	go run ./internal/eval/papers

# Measures the costs in docs/scaling.md.
.PHONY: kafka-costs
kafka-costs:
	go test -run '^$$' -bench Costs -benchtime 1x ./internal/eval/e2e/kafka

# Measures the accuracy in docs/scaling.md.
.PHONY: kafka-accuracy
kafka-accuracy:
	go test -run '^$$' -bench SharedDatabase -benchtime 1x ./internal/run/kafka/cluster

# Takes docs/page.png again. It needs Chromium, and looks best with the Inter font.
.PHONY: picture
picture:
	go test ./internal/output/page -run TestInBrowser/picture -screenshots $(CURDIR)/docs

# Fits each kind of system at half load, and compares predict with a simulation at 80%.
.PHONY: accuracy-predict
accuracy-predict:
	go test ./internal/app/cli -run TestPredictFromHalfLoad -v -timeout 30m -predict-seeds 2

# How often the gate of compare is right, for docs/compare.md.
.PHONY: accuracy-compare
accuracy-compare:
	go test ./internal/planning/compare -run TestGate -v -timeout 30m -compare-seeds 20
	go test ./internal/planning/compare -run TestGate -v -timeout 30m -compare-seeds 5 -compare-sample 0.01 -compare-length 10m

# CPU time of an unsampled request under the sdk and under the stock ratio sampler.
.PHONY: bench-sdk
bench-sdk:
	go test ./sdk -run '^$$' -bench 'Unsampled/(bare|spans)' -benchtime 3000000x -count 3
	go test ./sdk -run '^$$' -bench 'Unsampled/otelhttp' -benchtime 500000x -count 3

# The engine's errors on simulated systems, and its costs, for the docs.
.PHONY: accuracy speed
accuracy:
	go run ./internal/eval/trial/accuracy $(ACCURACY)
speed:
	go run ./internal/eval/trial/speed

# Measures queue_sampler beside the components that it replaces, on the same batches,
# and the sampler of unseen requests beside the published chain.
.PHONY: bench
bench:
	go run ./internal/eval/bench $(BENCHFLAGS)
	go run ./internal/eval/trial/speed -only unseen
