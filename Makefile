# Shortcuts for everyday work. .ci/run is everything that a change must pass.

export CGO_ENABLED ?= 0

VERSION ?= $(shell git describe --tags --always --dirty --abbrev=12)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
# These are for the image. ENGINE may also be podman.
ENGINE ?= docker
IMAGE ?= localhost/mbrb
ARCH ?= $(shell go env GOHOSTARCH)

.PHONY: build test lint sweep bench release image

build:
	go build -o bin/ ./cmd/mbrb

# Some tests build and run the binary, whose changes go test's cache cannot see.
test:
	go test -count=1 -timeout 25m ./...

lint:
	.ci/tool golangci-lint run ./...
	.ci/tool actionlint

sweep: build
	bin/mbrb sim --mix --runs 300000

bench: build
	bin/mbrb bench -n 16 --runs 5

release:
	VERSION='$(VERSION)' deploy/release $(PLATFORMS)

image:
	VERSION='$(VERSION)' deploy/build linux/$(ARCH)
	$(ENGINE) build --platform linux/$(ARCH) --build-arg TARGETARCH=$(ARCH) --tag $(IMAGE) .
