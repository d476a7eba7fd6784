# Each target first installs what it needs, and says so. PYTHON=... picks the interpreter.
BIN := .venv/bin
# Only labs run as root. Without bytecode and caches, they leave no root-owned file here.
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo) env PYTHONDONTWRITEBYTECODE=1 CI=$(CI)
# Two files at a time: a third saves little on two cores, and labs bend each other's measurements.
JOBS ?= 2
PYTEST := $(BIN)/pytest -q -rfEsR -p no:schemathesis --numprocesses $(JOBS) --dist loadfile
TOPOLOGY ?= fattree,4
STEPS ?= 5000
SEED ?= 1

.PHONY: help demo lab simulate test test-kernel soak lint setup setup-test clean
.NOTPARALLEL:

help:
	@echo "make demo    a self-checking tour on real switches"
	@echo "make lab     Mininet's prompt on TOPOLOGY=$(TOPOLOGY), with the controller running"
	@echo "make test    lint, type checks and every test that needs no kernel module"
	@echo "make test-kernel   the tests of the kernel datapath; K=NAME picks some"
	@echo "make soak    STEPS=$(STEPS) random requests and faults on real switches, from SEED=$(SEED)"
	@echo "make simulate  a million steps of the engine on a virtual clock, from SEED=$(SEED)"
	@echo "make lint    lint and type checks only"
	@echo "make setup   only install: Mininet, Open vSwitch and .venv"
	@echo "make clean   remove the virtual environments and caches"

demo: setup
	$(AS_ROOT) $(BIN)/ryu-vswitch demo

lab: setup
	$(AS_ROOT) $(BIN)/ryu-vswitch lab $(TOPOLOGY)

# Labs mostly wait, so the other tests run meanwhile on what CPU is left, and report afterwards.
test: lint
	log=$$(mktemp); \
	env --default-signal=INT nice -n 19 $(PYTEST) --ignore tests/lab >$$log 2>&1 & others=$$!; \
	$(AS_ROOT) HYPOTHESIS_STORAGE_DIRECTORY=/tmp/ryu-vswitch-hypothesis \
		$(PYTEST) -p no:cacheprovider tests/lab; status=$$?; \
	wait $$others || status=1; cat $$log; rm $$log; exit $$status

test-kernel: setup-test
	CI=$(CI) scripts/test-kernel.sh $(if $(K),-k "$(K)")

soak: setup-test
	$(AS_ROOT) CI=true SOAK_STEPS=$(STEPS) SOAK_SEED=$(SEED) $(BIN)/pytest -q -s -p no:cacheprovider \
		tests/lab/test_soak.py::test_the_promises_hold_through_a_soak

simulate: setup-test
	$(BIN)/python -m tests.control.chaos --seed $(SEED) --steps 1000000
	$(BIN)/python -m tests.control.chaos --seed $(SEED) --steps 250000 --queues

lint: setup-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup:
	@scripts/setup.sh

setup-test:
	@scripts/setup.sh test

clean:
	rm -rf .venv .venv-* .hypothesis .mypy_cache .pytest_cache .ruff_cache build dist *.egg-info
