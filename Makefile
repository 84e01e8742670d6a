PYTHON ?= python3
BIN := .venv/bin
PACKAGES := $(patsubst %/__init__.py,%,$(wildcard */__init__.py))
BUILD_INPUTS := pyproject.toml setup.py $(wildcard kernels/c/*)

FUZZ_SECONDS ?= 60
FUZZ_TARGETS ?= wire records link greeting stages
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all

# The tests start hundreds of processes, each of which would compile its modules again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint soak fuzz sanitize compilers arm bench clean
.PHONY: test-tools trial-network trial-image trial-versions trial-windows

demo: .venv/installed
	$(BIN)/winnow demo

test: lint
	$(BIN)/pytest -q -n 3 --dist worksteal -m 'not slow'

test-slow: .venv/installed-test
	$(BIN)/pytest -q -n 3 --dist worksteal -m slow

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf build/typed && mkdir -p build/typed/winnow_qkd
	@for package in $(PACKAGES); do ln -sfn ../../../$$package build/typed/winnow_qkd/$$package; done
	MYPYPATH=build/typed $(BIN)/mypy -p winnow_qkd

soak: .venv/installed-test
	WINNOW_SOAK=1 $(BIN)/pytest -v -n 2 --durations 5 tests/protocol/test_simulation.py \
		tests/daemon/test_faults.py tests/daemon/test_live.py tests/delivery

fuzz: .venv/installed-test
	$(BIN)/pip install -q atheris
	for target in $(FUZZ_TARGETS); do $(BIN)/python tests/fuzz/run.py $$target build/corpus/$$target \
		-max_total_time=$(FUZZ_SECONDS) -max_len=2048 -timeout=20 -artifact_prefix=build/ || exit 1; done

# A build of its own, from the sdist, so that no instrumented object is left in the checkout.
sanitize: .venv/installed-test
	rm -rf build/sanitized
	$(BIN)/python -m build --quiet --sdist --no-isolation --outdir build/sanitized
	CFLAGS='$(SANITIZERS) -fno-wrapv' $(BIN)/pip install -q --no-deps --no-cache-dir \
		--target build/sanitized build/sanitized/*.tar.gz
	export PYTHONPATH=build/sanitized PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)"; \
	grep -q __asan_report $$($(BIN)/python -c 'import winnow_qkd.kernels._winnow as m; print(m.__file__)') \
	&& $(BIN)/pytest -q --capture=sys tests/kernels $(patsubst %,tests/protocol/test_%.py,winnow soft rivals rebuilt check faulty_peer)

# Every kernel with GCC and Clang, for x86-64 and ARM. .ci/run names the Debian packages.
compilers:
	$(MAKE) -f kernels/c/compilers.mk PYTHON=$(PYTHON)

arm: .venv/installed-test
	tests/kernels/under_qemu.sh

bench: .venv-bench/installed
	@status=0; for name in kernels peers daemons auto records soft delivery; do \
		.venv-bench/bin/python bench/$$name.py || status=1; done; exit $$status

# What some tests skip without. skip-qkd needs OpenSSL's headers, and pre-shared TLS keys need a
# Python from 3.13 on. That install compiles nothing: it finds the kernels in the checkout.
PSK_PYTHON ?= python3.13
test-tools: .venv/installed-test
	$(BIN)/pip install -q skip-qkd==1.0.0
	$(PSK_PYTHON) -m venv --clear .venv-psk
	CC=false .venv-psk/bin/pip install -q --no-compile -e .

# These two need root. Their processes, mounts and network devices end with their namespaces.
APART := unshare --mount --pid --fork --kill-child --mount-proc
TRIAL := mount -t tmpfs trial /run && $(BIN)/pytest -q -s -o pythonpath="tests/support tests/trials"

trial-network: .venv/installed-test
	$(APART) --net sh -c '$(TRIAL) tests/trials/network.py'

trial-image: .venv/installed-test
	$(APART) sh -c '$(TRIAL) tests/trials/image.py'

trial-windows: .venv/installed-test
	tests/trials/under_wine.sh

NEWEST_PYTHON ?= python3.15
trial-versions:
	$(PYTHON) tests/trials/versions.py lowest
	$(NEWEST_PYTHON) tests/trials/versions.py newest

.venv-bench/installed: $(BUILD_INPUTS) bench/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install -q -e . -r bench/requirements.txt
	@touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install -q -e '.[records]'
	@touch $@

.venv/installed-test: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e '.[records,test]'
	@touch $@ .venv/installed

clean:
	rm -rf .venv .venv-* build dist *.egg-info kernels/*.so
