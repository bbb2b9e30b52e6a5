PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNEL := $(shell find aggregator book feeds -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test lint bench kernel clean

demo: kernel
	$(BIN)/fxagg demo $(ARGS)

test: kernel $(VENV)/.test
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter-out %.h,$(KERNEL))
	$(BIN)/mypy

bench: kernel $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

# An editable install does not notice a change to the kernel's source.
kernel: $(VENV)/.kernel

$(VENV)/.kernel: $(KERNEL) setup.py $(VENV)/.installed
	$(BIN)/python setup.py -q build_ext --inplace
	touch $@

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q 'pip>=24' 'setuptools>=77' 'cython>=3.1'
	$(BIN)/pip install -q --no-build-isolation -e .
	touch $@ $(VENV)/.kernel

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -c "import tomllib; \
	    project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	    print(*project['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install -q -r $@.txt
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info
	find aggregator book feeds -name '*.so' -delete
