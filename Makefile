# `make` lists the targets. docs/development.md describes them.

CARGO ?= cargo
export CARGO_TARGET_DIR ?= target

# For `make demo`.
DURATION ?= 30s
RATE ?= 10000
# For `make simulate`: one seed, or FIRST..END.
SEEDS ?= 0..20000
# Tests mostly wait for the servers, so more run at once than there are cores.
TEST_THREADS ?= 6
# For the program that a target runs: a filter for the tests, or flags for the demo and the benchmark.
ARGS ?=
# For `make test`: the kinds of test to leave out, of those below.
WITHOUT ?=

# Tests that start a Kafka or a Cassandra of their own, to kill it or to secure it.
TESTS_own-servers := faults::crashes:: outages::a_database_ security::database:: security::kafka::
# Tests that put a proxy before the database, which must then be one node on loopback.
TESTS_proxy := faults::memory:: faults::owners:: faults::replies:: monitoring::outage::
TESTS_proxy += faults::sums::a_counter_table_ faults::sums::a_hundred_ones_ read::a_read_sends_
TESTS_proxy += migrations::a_frozen_ migrations::a_running_ migrations::another_goes_on_ migrations::of_several_
tests-of = $(or $(TESTS_$(1)),$(error WITHOUT takes own-servers and proxy, not $(1)))
SKIPS = $(foreach kind,$(WITHOUT),$(addprefix --skip ,$(call tests-of,$(kind))))

TOOLS := $(or $(STACK_CACHE),$(or $(XDG_CACHE_HOME),$(HOME)/.cache)/strait)/tools
export PATH := $(PATH):$(TOOLS)/bin

LOCAL := deploy/local
SCRIPTS = $(shell grep -rlE '^(\#!.*\b(ba)?sh\b|\# shellcheck shell=)' --exclude='*.md' .ci consumer/crates deploy schemas tests)

# STRAIT_BIN_DIR names programs that are built already.
ifdef STRAIT_BIN_DIR
BIN := $(STRAIT_BIN_DIR)
build-release =
else
BIN := $(CARGO_TARGET_DIR)/release
build-release = $(LOCAL)/prepare build && $(CARGO) build --locked --release --workspace --bin producer --bin consumer --bin $(1)
endif

QUICK_JAVA := -XX:TieredStopAtLevel=1
LEAN_JAVA := -XX:MaxInlineLevel=4 -XX:FreqInlineSize=100 -XX:InlineSmallCode=600
# The tests' database makes hundreds of tables and is never restarted, so it need not flush its schema.
# Kafka has too little to do to gain from the optimising compiler.
# The database does gain, but with its usual inlining that compiler takes a third of its CPU.
# A server that shares two cores with many tests can miss its usual deadline of 2 s.
TEST_SERVERS := CQL_CONFIG='write_request_timeout: 9s' KAFKA_JAVA_OPTIONS='$(QUICK_JAVA)' \
	CQL_JAVA_OPTIONS='-Dcassandra.test.flush_local_schema_changes=false $(LEAN_JAVA)'

.PHONY: help demo test simulate simulate-faults test-debezium bench soak soak-memory soak-takeover lint validate deny

help:
	@echo 'make demo    stream events into the tables, show live figures, check the result'
	@echo 'make test    run every test, against servers that it starts and stops'
	@echo 'make bench   race the consumer and the producer against floors and rivals'
	@echo 'make soak    kill things under traffic for ten minutes, and check the tables'
	@echo 'make lint    check formatting, Clippy and the shell scripts'
	@echo 'make validate        check the deployment files, each with its own validator'
	@echo 'make deny            check the licences and sources of the dependencies'
	@echo 'make simulate        run the consumer against a model of its servers, under random faults'
	@echo 'make simulate-faults see the simulation catch the removal of each mechanism'
	@echo 'make test-debezium   copy a real PostgreSQL table through a real Debezium, and compare'
	@echo 'make soak-memory     measure memory with 2 GB waiting and a slow database'
	@echo 'make soak-takeover   measure the time from a kill to writing again'

# Its servers live for a minute, in which Java's optimising compiler costs more than it saves.
demo:
	@$(call build-release,demo)
	@exec env KAFKA_JAVA_OPTIONS="$${KAFKA_JAVA_OPTIONS:-$(QUICK_JAVA)}" CQL_JAVA_OPTIONS="$${CQL_JAVA_OPTIONS:-$(QUICK_JAVA)}" \
		$(LOCAL)/with-servers --default-ports '$(BIN)/demo' --duration '$(DURATION)' --rate '$(RATE)' $(ARGS)

test:
	@$(LOCAL)/prepare build servers
	@deploy/tools '$(TOOLS)' prometheus promtool
	$(CARGO) build --locked --workspace --all-targets
	@exec env $(TEST_SERVERS) RUST_TEST_THREADS='$(TEST_THREADS)' \
		$(LOCAL)/with-servers $(CARGO) test --locked --workspace --no-fail-fast $(ARGS) \
		$(if $(SKIPS),$(if $(filter --,$(ARGS)),,--) $(SKIPS))

test-debezium:
	@$(LOCAL)/prepare build servers
	$(CARGO) build --locked --workspace --all-targets
	@exec env $(TEST_SERVERS) $(LOCAL)/with-servers tests/tests/debezium/with-debezium \
		$(CARGO) test --locked --workspace --test debezium $(ARGS)

simulate:
	@$(LOCAL)/prepare build
	STRAIT_SEEDS='$(SEEDS)' $(CARGO) --config consumer/crates/engine/tests/simulation/optimised.toml \
		test --locked --workspace --test simulation -- --nocapture every_random_run

simulate-faults:
	@$(LOCAL)/prepare build
	@exec env CARGO='$(CARGO)' STRAIT_SEEDS='$(SEEDS)' consumer/crates/engine/tests/simulation/remove-mechanisms $(ARGS)

# A pause of Java's collector must not fail the contenders that do not retry.
bench:
	@$(call build-release,bench)
	@exec env CQL_HEAP="$${CQL_HEAP:-3g}" CQL_CONFIG="$${CQL_CONFIG:-write_request_timeout: 10s}" \
		$(LOCAL)/with-servers '$(BIN)/bench' $(ARGS)

# It starts servers of its own. /tmp is often memory.
soak:
	@$(LOCAL)/prepare servers
	@$(call build-release,soak)
	@exec env TMPDIR="$${TMPDIR:-/var/tmp}" '$(BIN)/soak' storm $(ARGS)

soak-memory soak-takeover: soak-%:
	@$(call build-release,soak)
	@exec $(LOCAL)/with-servers '$(BIN)/soak' $* $(ARGS)

lint:
	@$(LOCAL)/prepare build lint
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings
	shellcheck --external-sources $(SCRIPTS)

validate:
	@deploy/tools '$(TOOLS)' actionlint hadolint kubernetes-validate kustomize promtool
	@deploy/validate

deny:
	@deploy/tools '$(TOOLS)' cargo-deny
	$(CARGO) deny --locked --workspace check licenses sources
