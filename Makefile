PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNEL := $(shell find aggregator book feeds -name '*.pyx' -o -name '*.pxd' -o -name '*.h')
# Only what git knows of, since a secret or a state folder may lie beside a config.
DEPLOY = $(shell test -e .git && git ls-files deploy || find deploy -type f)
INSTALL := $(BIN)/pip install -q -c requirements.lock

SANITIZERS := -O1 -g1 -fno-wrapv -fsanitize=address,undefined -fno-sanitize-recover=all
# Python's own allocator would hide the ends of the kernel's blocks, and Python frees little at exit.
SANITIZED := PYTHONMALLOC=malloc UBSAN_OPTIONS=print_stacktrace=1 \
    ASAN_OPTIONS=detect_leaks=0:malloc_context_size=2:quarantine_size_mb=32:allocator_release_to_os_interval_ms=-1
KERNEL_TESTS := tests/book tests/feeds/fix tests/feeds/prices tests/feeds/streams \
    tests/feeds/settings tests/feeds/subscriptions/test_security_list.py tests/feeds/test_*.py \
    tests/aggregator/channels tests/aggregator/endpoints/fix/test_refresh.py \
    tests/release/test_released_twins.py tests/feeds/transport/test_intake.py tests/fuzz \
    tests/aggregator/endpoints/subscribe/test_crosses.py \
    tests/aggregator/endpoints/shm/test_books.py tests/aggregator/endpoints/fix/test_standard.py \
    tests/aggregator/cluster/test_changes.py tests/aggregator/cluster/test_standby.py \
    tests/feeds/journal/test_secrets.py tests/aggregator/history/test_one_symbol.py \
    tests/aggregator/history/test_several_nodes.py
FUZZ_TARGETS ?= log journal subscriber cluster fix
FUZZ_SECONDS ?= 600
RELEASE ?= 70c6298

.PHONY: demo test dist lock soak upgrade sanitize fuzz lint bench kernel clean

demo: kernel
	$(BIN)/fxagg demo $(ARGS)

test: kernel $(VENV)/.test
	$(BIN)/pytest $(ARGS)

# The wheel gets the very kernel that the tests run on: setuptools finds these copies up to date. It
# is put together in an empty folder, so that no module which has since been deleted gets in.
dist: kernel $(VENV)/.dist
	rm -rf dist build/dist
	mkdir -p dist build/dist/lib
	@suffix=$$($(BIN)/python -c "import sysconfig; print(sysconfig.get_config_var('EXT_SUFFIX'))"); \
	cp --parents $(patsubst %.pyx,%$$suffix,$(filter %.pyx,$(KERNEL))) build/dist/lib
	printf '[build]\nbuild_base = build/dist\nbuild_lib = build/dist/lib\n' > build/dist/setup.cfg
	DIST_EXTRA_CONFIG=build/dist/setup.cfg \
	    $(BIN)/pip wheel -q --no-deps --no-build-isolation -w build/dist .
	$(BIN)/auditwheel repair --patcher none -w dist build/dist/*.whl
	@cp --parents requirements.lock $(DEPLOY) dist
	$(BIN)/python -m tests.release.prove_wheel dist || { rm -rf dist; exit 1; }

# This keeps each version that still fits. ARGS=--upgrade takes the newest, and ARGS='-P NAME' the
# newest of one. uv has its own venv, since the usual one is installed by the lock that is to change.
lock: build/uv/.installed
	build/uv/bin/uv pip compile -q pyproject.toml --all-extras --universal --python-version 3.11 \
	    --custom-compile-command 'make lock' -o requirements.lock $(ARGS)

build/uv/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q 'uv>=0.9'
	touch $@

soak: kernel
	$(BIN)/python -m tests.simulation $(ARGS)

upgrade: kernel $(VENV)/.test build/$(RELEASE)/.installed
	$(BIN)/python -m tests.release.rolling_upgrade build/$(RELEASE)/venv/bin/fxagg

build/$(RELEASE)/.installed:
	mkdir -p $(@D)/source
	git archive $(RELEASE) | tar -x -C $(@D)/source
	$(PYTHON) -m venv $(@D)/venv
	$(@D)/venv/bin/pip install -q './$(@D)/source[cluster]'
	touch $@

# A report is written as the process dies, so pytest must leave standard error's descriptor alone.
sanitize: build/sanitize/.kernel $(VENV)/.test
	$(SANITIZED) FXAGG_KERNEL=$(<D) \
	    LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libubsan.so)" \
	    $(BIN)/python -m pytest -p tests.support.kernel --capture=sys $(or $(ARGS),$(KERNEL_TESTS))

fuzz: build/fuzz/.kernel $(VENV)/.test $(VENV)/.fuzz
	runtime=$$($(BIN)/python -c "import atheris; print(atheris.path())")/asan_with_fuzzer.so; \
	for target in $(FUZZ_TARGETS); do \
	    $(SANITIZED) LD_PRELOAD=$$runtime FXAGG_KERNEL=$(<D) \
	    $(BIN)/python -m tests.fuzz $$target -max_total_time=$(FUZZ_SECONDS) $(ARGS) || exit; \
	done

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter-out %.h,$(KERNEL))
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

bench: kernel $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

# An editable install builds the kernel, but does not notice a later change to its source. The second
# make sees the install's stamp, where this one would build it all again.
kernel: $(VENV)/.installed
	@$(MAKE) -s $(VENV)/.kernel

$(VENV)/.kernel: $(KERNEL) setup.py
	$(BIN)/python setup.py -q build_ext --inplace
	touch $@

# These two kernels stay out of the packages. The first takes the scanner's portable path, which
# nothing else would test on x86. Cython loops over an empty array with NULL + 0, which clang's
# pointer-overflow check refuses and gcc's allows.
build/sanitize/.kernel: BUILD = CC=gcc KERNEL_CFLAGS="$(SANITIZERS) -DFXAGG_PORTABLE"
build/fuzz/.kernel: BUILD = CC=clang LDSHARED="clang -shared" \
    KERNEL_CFLAGS="$(SANITIZERS) -fsanitize=fuzzer-no-link -fno-sanitize=pointer-overflow"
build/sanitize/.kernel build/fuzz/.kernel: $(KERNEL) setup.py $(VENV)/.installed
	$(BUILD) $(BIN)/python setup.py -q build_ext --build-lib $(@D) --build-temp $(@D)/objects
	touch $@

$(VENV)/.installed: pyproject.toml requirements.lock
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) 'pip>=24' 'setuptools>=77' 'cython>=3.1'
	$(INSTALL) --no-build-isolation -e .
	touch $@ $(VENV)/.kernel

$(addprefix $(VENV)/.,test lint bench fuzz dist): $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -c "import tomllib; \
	    project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	    print(*project['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(INSTALL) -r $@.txt
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info
	find aggregator book feeds -name '*.so' -delete
