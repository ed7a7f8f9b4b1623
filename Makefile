# `make` lists the targets. docs/development.md describes them.

CARGO ?= cargo
export CARGO_TARGET_DIR ?= target
# Cargo would try to join make's job server, which is not open to it, and warn.
unexport MAKEFLAGS MFLAGS

# For `make demo`.
DURATION ?= 30s
RATE ?= 10000
# For `make simulate`: one seed, or FIRST..END.
SEEDS ?= 0..20000
# `make check` runs fewer seeds than the 1,000 of `make test`.
CHECK_SEEDS := 0..200
# Tests mostly wait for the servers, so more run at once than there are cores.
TEST_THREADS ?= 8
# For the program that a target runs: a filter for the tests, or flags for the demo and the benchmark.
ARGS ?=
# For `make test`, `make test-slow` and `make e2e`: the kinds of test to leave out, of the two below.
WITHOUT ?=

# The tests of each kind are in modules of one name, which the harness enforces.
# These start a Kafka or a Cassandra of their own, to kill it or to secure it.
TESTS_own-servers := own_servers::
# These put a proxy in front of the database, which must then be one node on loopback.
TESTS_proxy := proxied::
tests-of = $(or $(TESTS_$(1)),$(error WITHOUT takes own-servers and proxy, not $(1)))
SKIPS = $(foreach kind,$(WITHOUT),--skip $(call tests-of,$(kind)))

# Cargo unifies features over the packages that it is asked for, and adds those of the dev-dependencies only when it
# builds a test. So the commands below ask for the whole workspace, and every build includes a test. Otherwise each
# target would compile the dependencies again, with features of its own.
WORKSPACE := --locked --workspace
build-programs-and = $(CARGO) build $(WORKSPACE) --bin consumer --bin producer $(1)
run-tests = env RUST_TEST_THREADS='$(TEST_THREADS)' $(CARGO) test $(WORKSPACE) --no-fail-fast $(1) $(ARGS) \
	$(if $(SKIPS),$(if $(filter --,$(ARGS)),,--) $(SKIPS))
# Whether ARGS chooses the test programs to run, as `--test e2e` does.
CHOOSES_TARGETS = $(filter --lib --doc --bin% --test%,$(ARGS))

TOOLS := $(or $(STACK_CACHE),$(or $(XDG_CACHE_HOME),$(HOME)/.cache)/strait)/tools
export PATH := $(PATH):$(TOOLS)/bin

LOCAL := deploy/local
SCRIPTS = $(shell grep -rlE '^(\#!.*\b(ba)?sh\b|\# shellcheck shell=)' --exclude='*.md' .ci consumer/crates deploy fuzz/run schemas tests)

# STRAIT_BIN_DIR names programs that are built already.
ifdef STRAIT_BIN_DIR
BIN := $(STRAIT_BIN_DIR)
DEMO_BIN := $(STRAIT_BIN_DIR)
else
BIN := $(CARGO_TARGET_DIR)/release
DEMO_BIN := $(CARGO_TARGET_DIR)/demo
build-release = $(LOCAL)/prepare build && $(call build-programs-and,--bin $(1) --release)
# librdkafka's own build asks for full optimisation and debug information, unless CFLAGS overrides that.
build-demo = $(LOCAL)/prepare build && CFLAGS="-O1 -g0 $${CFLAGS:-}" $(call build-programs-and,--bin demo --profile demo)
endif

QUICK_JAVA := -XX:TieredStopAtLevel=1
LEAN_JAVA := -XX:MaxInlineLevel=4 -XX:FreqInlineSize=100 -XX:InlineSmallCode=600
# The tests' database creates hundreds of tables and is never restarted, so it need not flush its schema or its
# system tables, register each table's metrics, or reserve a megabyte for each.
CHEAP_TABLES := -Dcassandra.test.flush_local_schema_changes=false -Dcassandra.unsafesystem=true \
	-Dorg.apache.cassandra.disable_mbean_registration=true
# Kafka has too little to do to gain from Java's optimising compiler.
# The database does gain, but with its usual inlining that compiler takes a third of its CPU.
# A server that shares two cores with many tests can miss its usual write timeout of 2 s.
TEST_SERVERS := KAFKA_JAVA_OPTIONS='$(QUICK_JAVA)' CQL_JAVA_OPTIONS='$(CHEAP_TABLES) $(LEAN_JAVA)' \
	CQL_CONFIG="$$(printf '%s\n' 'write_request_timeout: 9s' 'memtable_allocation_type: unslabbed_heap_buffers')"

.PHONY: help demo check test test-slow e2e test-debezium simulate simulate-faults bench soak soak-memory soak-takeover
.PHONY: check-tests lint lint-rust prometheus validate deny

help:
	@echo 'make demo             stream events into the tables, show live figures, and check the result'
	@echo 'make check            check formatting, Clippy and rustdoc, and run the tests that need no server'
	@echo 'make test             run all tests but the slow ones, against servers that it starts and stops'
	@echo 'make test-slow        run the tests that start their own servers, wait out an outage or apply heavy load'
	@echo 'make e2e ARGS=order:: run the end-to-end tests of one subject, against `deploy/local/stack up`'
	@echo 'make test-debezium    copy a real PostgreSQL table through a real Debezium, and compare the two'
	@echo 'make lint             check formatting, Clippy, rustdoc and the shell scripts'
	@echo 'make validate         check the deployment files, each with its own validator'
	@echo 'make deny             check the licences and sources of the dependencies'
	@echo 'make simulate         run the consumer against a model of its servers, under random faults'
	@echo 'make simulate-faults  check that the simulation fails when any one mechanism is removed'
	@echo 'make bench            measure both programs against reference runs and other sinks'
	@echo 'make soak             kill and freeze processes under traffic for ten minutes, and check the tables'
	@echo 'make soak-memory      measure memory with a backlog of 2 GB and a slow database'
	@echo 'make soak-takeover    measure the time from the kill of a consumer until its partitions are written again'

# Its servers live for a minute, in which Java's optimising compiler costs more than it saves.
demo:
	@$(build-demo)
	@exec env KAFKA_JAVA_OPTIONS="$${KAFKA_JAVA_OPTIONS:-$(QUICK_JAVA)}" CQL_JAVA_OPTIONS="$${CQL_JAVA_OPTIONS:-$(QUICK_JAVA)}" \
		$(LOCAL)/with-servers --default-ports '$(DEMO_BIN)/demo' --duration '$(DURATION)' --rate '$(RATE)' $(ARGS)

# The tests leave a core idle much of the time, so the linters run beside them.
check: prometheus
	@$(LOCAL)/prepare build
	$(call build-programs-and,--tests)
	@$(MAKE) --no-print-directory --jobs 2 --output-sync=target check-tests lint-rust

check-tests:
	STRAIT_SEEDS='$(CHECK_SEEDS)' $(call run-tests)

# `--tests` and a bare `cargo test` both leave out the tests that need servers, even if `--test` names them too.
test: prometheus
	@$(LOCAL)/prepare build servers
	$(call build-programs-and,--test e2e)
	$(if $(CHOOSES_TARGETS),,$(call run-tests))
	@exec env $(TEST_SERVERS) $(LOCAL)/with-servers --in-memory --registry $(call run-tests,$(if $(CHOOSES_TARGETS),,--test e2e))

test-slow:
	@$(LOCAL)/prepare build servers
	$(call build-programs-and,--bin bench --bin demo --test slow)
	@exec env $(TEST_SERVERS) $(LOCAL)/with-servers --registry $(call run-tests,--test slow)

e2e: prometheus
	@$(LOCAL)/prepare build
	$(call build-programs-and,--test e2e)
	@exec env $(TEST_SERVERS) $(LOCAL)/with-servers --default-ports --registry $(call run-tests,--test e2e)

test-debezium:
	@$(LOCAL)/prepare build servers
	$(call build-programs-and,--test debezium)
	@exec env $(TEST_SERVERS) $(LOCAL)/with-servers tests/tests/debezium/with-debezium $(call run-tests,--test debezium)

prometheus:
	@deploy/tools '$(TOOLS)' prometheus promtool

simulate:
	@$(LOCAL)/prepare build
	STRAIT_SEEDS='$(SEEDS)' $(CARGO) --config consumer/crates/engine/tests/simulation/optimised.toml \
		test --locked --package strait-engine --test simulation -- --nocapture every_random_run

simulate-faults:
	@$(LOCAL)/prepare build
	@exec env CARGO='$(CARGO)' STRAIT_SEEDS='$(SEEDS)' consumer/crates/engine/tests/simulation/remove-mechanisms $(ARGS)

# The long write timeout keeps a pause of Java's garbage collector from failing the sinks that do not retry.
bench:
	@$(call build-release,bench)
	@exec env CQL_HEAP="$${CQL_HEAP:-3g}" CQL_CONFIG="$${CQL_CONFIG:-write_request_timeout: 10s}" \
		$(LOCAL)/with-servers --registry '$(BIN)/bench' $(ARGS)

# The soak starts servers of its own. Their data goes to /var/tmp, because /tmp is often held in memory.
soak:
	@$(LOCAL)/prepare servers
	@$(call build-release,soak)
	@exec env TMPDIR="$${TMPDIR:-/var/tmp}" '$(BIN)/soak' chaos $(ARGS)

soak-memory soak-takeover: soak-%:
	@$(call build-release,soak)
	@exec $(LOCAL)/with-servers '$(BIN)/soak' $* $(ARGS)

lint: lint-rust
	@$(LOCAL)/prepare lint
	shellcheck --external-sources $(SCRIPTS)

lint-rust:
	@$(LOCAL)/prepare build lint-rust
	$(CARGO) fmt --all --check
	$(CARGO) clippy $(WORKSPACE) --all-targets -- -D warnings
	RUSTDOCFLAGS='-D warnings' $(CARGO) doc $(WORKSPACE) --no-deps

validate:
	@deploy/tools '$(TOOLS)' actionlint hadolint kubernetes-validate kustomize promtool
	@deploy/validate

deny:
	@deploy/tools '$(TOOLS)' cargo-deny
	$(CARGO) deny --locked --workspace check licenses sources
