# Shortcuts for everyday work. .ci/run is everything that a change must pass.

export CGO_ENABLED ?= 0

.PHONY: build test lint sweep bench

build:
	go build -o bin/ ./cmd/mbrb

# Some tests build and run the binary, whose changes go test's cache cannot see.
test:
	go test -count=1 ./...

lint:
	.ci/tool golangci-lint run ./...
	.ci/tool actionlint

sweep: build
	bin/mbrb sim --mix --runs 300000

bench: build
	bin/mbrb bench -n 16 --runs 5
