# make operator-tutorial  the lab of docs/tutorial-operator.md     make deb        a Debian package, in target/deb
# make student-tutorial   the lab of docs/tutorial-student.md      make test       lints and tests
# make demo               a lab from start to end                  make test-long  the tests that `make test` leaves out
# make lab                a lab with the Mininet prompt            make test-lab   every test that runs a lab
# make p4                 compile the P4 program                   make bench      the benchmarks
# make proto              generate the Rust code of proto/         make fuzz       fuzz each parser
# make picture            draw docs/report.svg                     make soak       ten minutes under load
# make thesis             the thesis's experiments, on one page    make p4runtime-shell  install it in target/shell
#
# RIB=file and SWITCH=bmv2|embedded go with demo and lab, and LAB=border|peering|export|edge|multi|failure|replay|example with lab.
# RIB=, UPDATES= and TRACE= go with thesis, and TRACE= with LAB=replay. FLAGS= has more for either: try FLAGS=--help.

# Debian's Mininet and scapy belong to Debian's own Python.
PYTHON ?= /usr/bin/python3
VENV := target/venv
LAB ?= demo
FUZZ_SECONDS ?= 600
# The names of files reach a command through the environment, so that no character of theirs means anything to make or the shell.
export RIB_FILE := $(value RIB)
export UPDATES_FILE := $(value UPDATES)
export TRACE_FILES := $(value TRACE)
unexport RIB UPDATES TRACE
FILE_FLAGS = $(if $(RIB_FILE),--rib="$$RIB_FILE") $(if $(UPDATES_FILE),--updates="$$UPDATES_FILE") $(if $(TRACE_FILES),--trace="$$TRACE_FILES")
LAB_FLAGS = $(FILE_FLAGS) $(if $(SWITCH),--switch $(SWITCH)) $(FLAGS)
LAB_PACKAGES := mininet python3-scapy iproute2 iputils-ping ethtool procps
BGP_PACKAGES := bird2 frr traceroute
FLOW_PACKAGES := pmacct softflowd nfdump tcpdump
TEST_PACKAGES := gobgpd openbgpd bgpdump tshark openssl prometheus strace debhelper lintian man-db systemd

export PATH := $(PATH):/usr/sbin:/sbin:$(HOME)/.cargo/bin
export PYTHONDONTWRITEBYTECODE := 1

# Under sudo, the build still runs as the user whose Rust and checkout it is.
ifdef SUDO_USER
AS_USER := sudo -H -u $(SUDO_USER) sh -c 'PATH=$$HOME/.cargo/bin:$$PATH exec "$$@"' -
endif
CARGO := $(AS_USER) cargo

.PHONY: demo lab thesis p4runtime-shell operator-tutorial student-tutorial deb test test-lab lint p4 proto bench test-long picture soak fuzz release debug rust root tools

demo: root release
	@.ci/packages $(LAB_PACKAGES)
	@$(PYTHON) topologies/demo.py $(LAB_FLAGS)

lab: root release
	@.ci/packages $(LAB_PACKAGES) $(if $(filter border peering export edge multi failure,$(LAB)),$(BGP_PACKAGES)) $(if $(filter export border peering,$(LAB)),pmacct)
	@$(PYTHON) topologies/$(LAB).py $(LAB_FLAGS) $(if $(filter demo,$(LAB)),--prompt)

operator-tutorial: root release
	@.ci/packages $(LAB_PACKAGES) $(BGP_PACKAGES) pmacct tcpdump
	@$(PYTHON) topologies/operator_tutorial.py

student-tutorial: root release
	@.ci/packages $(LAB_PACKAGES)
	@$(PYTHON) topologies/student_tutorial.py $(if $(SWITCH),--switch $(SWITCH))

thesis: release
	@$(AS_USER) env PYTHONPATH=topologies PYTHONDONTWRITEBYTECODE=1 python3 -m thesis $(FILE_FLAGS) $(FLAGS)

deb: release
	@.ci/packages debhelper
	@$(AS_USER) packaging/build-deb target/release/cfca target/deb

test: lint debug
	$(CARGO) test --locked
	CFCA=target/debug/cfca $(VENV)/bin/python -m pytest -m 'not long'

test-lab: root tools p4runtime-shell debug
	CFCA=target/debug/cfca $(VENV)/bin/python -m pytest --verbose tests/lab

# What `make test` leaves out. Without root, each is skipped.
test-long: tools p4runtime-shell debug
	CFCA=target/debug/cfca $(VENV)/bin/python -m pytest -m long

lint: rust tools
	@.ci/packages g++
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --all-targets --all-features -- --deny warnings
	$(AS_USER) $(VENV)/bin/ruff format --check
	$(AS_USER) $(VENV)/bin/ruff check
	$(AS_USER) $(VENV)/bin/mypy

p4:
	cd p4 && p4c-bm2-ss --Werror --p4runtime-files build/cfca.p4info.bin -o build/cfca.json cfca.p4
	cd p4 && sha256sum *.p4 build/cfca.json build/cfca.p4info.bin > build/SHA256SUMS

proto: rust
	$(AS_USER) env CFCA_WRITE_PROTO=1 cargo check --locked --features check-proto

bench: tools
	@.ci/packages time nfdump-sflow
	$(CARGO) build --locked --release --features bench --example bench --bin cfca
	test -x target/peers/bin/rs-aggregate || $(CARGO) install --quiet --root target/peers rs-aggregate
	PYTHONPATH=topologies $(VENV)/bin/python bench/run.py $(BENCH)

picture: release tools
	$(VENV)/bin/python bench/picture.py

soak: root release tools
	PYTHONPATH=topologies $(VENV)/bin/python bench/soak.py $(if $(SWITCH),--switch $(SWITCH))

fuzz: rust
	@.ci/packages g++
	$(AS_USER) fuzz/run $(FUZZ_SECONDS) $(FUZZ)

release: rust
	@$(CARGO) build --locked --release

# With the tests, so that `cargo test` finds the dependencies built with the same features.
debug: rust
	$(CARGO) build --locked --all-targets

rust:
	@$(CARGO) --version >/dev/null 2>&1 || { echo "cfca needs Rust 1.95 or later: see https://rustup.rs"; exit 2; }
	@.ci/packages gcc libc6-dev

root:
	@test "$$(id -u)" = 0 || { \
	  echo "A lab needs root, to make its network namespaces: sudo make $(MAKECMDGOALS)"; \
	  echo "Without root there are 'make test', which then skips the labs, and the commands"; \
	  echo "aggregate, verify, simulate, gen, and run on the embedded switch with no interfaces."; \
	  exit 2; }

tools: $(VENV)/installed
	@test "$$(id -u)" != 0 || .ci/packages $(LAB_PACKAGES) $(BGP_PACKAGES) $(FLOW_PACKAGES) $(TEST_PACKAGES)

$(VENV)/installed: tests/requirements.txt
	@.ci/packages python3-venv
	$(AS_USER) $(PYTHON) -m venv --system-site-packages $(VENV)
	$(AS_USER) $(VENV)/bin/python -m pip install --quiet --ignore-installed --requirement $<
	@$(AS_USER) touch $@

# It needs an older protobuf than the tests do, so it has an environment of its own.
p4runtime-shell: target/shell/installed

target/shell/installed:
	@.ci/packages python3-venv
	$(AS_USER) $(PYTHON) -m venv target/shell
	$(AS_USER) target/shell/bin/python -m pip install --quiet p4runtime-shell==0.0.6
	@$(AS_USER) touch $@
