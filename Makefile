# Each target sets up what it needs in .venv. It takes Python 3.11 or later and a C compiler.

PYTHON ?= python3
LOWEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= build/python/bin/python
BIN := $(CURDIR)/.venv/bin
PIP := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
EXTRAS := tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]
KERNELS := $(shell find fracsir_fast -name '*.pyx' -o -name '*.px[di]' -o -name '*.h')

.PHONY: demo test test-frameworks docs lint test-wheel test-lowest test-newest test-checked ablate bench clean
.PRECIOUS: .venv/extra-%

demo: .venv/kernels .venv/extra-plot
	"$(BIN)/python" examples/boarding_school.py

test: .venv/kernels .venv/extra-test
	"$(BIN)/python" -m pytest -q -n auto --maxprocesses 4

test-frameworks: .venv/kernels .venv/extra-test .venv/extra-test-frameworks
	"$(BIN)/python" -m pytest -q -n auto --maxprocesses 4 -m frameworks tests/function tests/project/test_manual.py

# From scratch, since Sphinx warns only of the pages that it reads again.
docs: .venv/kernels .venv/extra-docs
	rm -rf build/docs
	"$(BIN)/python" -m sphinx --quiet --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

lint: .venv/extra-test .venv/extra-lint
	"$(BIN)/ruff" check .
	PATH="$(BIN):$$PATH" cython-lint $(filter-out %.h,$(KERNELS)) examples/cython_extension/host.pyx
	"$(BIN)/mypy"

test-wheel: .venv/extra-lint
	bash .ci/test-wheel "$(BIN)/python"

test-lowest:
	bash .ci/test-versions lowest "$(LOWEST_PYTHON)"

test-newest: $(filter build/%,$(NEWEST_PYTHON))
	bash .ci/test-versions newest "$(NEWEST_PYTHON)"

build/python/bin/python:
	micromamba create --quiet --yes --prefix "$(CURDIR)/build/python" --override-channels --channel conda-forge python=3.15

# The tests again, on a separate build with bounds checks and AddressSanitizer. It needs GCC on Linux.
# Python keeps memory until it exits, which the leak detector would report.
test-checked: .venv/extra-test
	FRACSIR_FAST_CHECKED=1 "$(BIN)/python" setup.py -q build --build-base build/checked --build-lib build/checked/lib
	cd build/checked/lib && FRACSIR_FAST_CHECKED=1 PYTHONPATH="$$PWD" PYTHONMALLOC=malloc \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		"$(BIN)/python" -m pytest -q -n auto --maxprocesses 4 --capture=sys "$(CURDIR)/tests"

ablate: .venv/kernels .venv/extra-test
	"$(BIN)/python" bench/ablate.py

bench: .venv/kernels .venv/extra-plot .venv/extra-peers
	"$(BIN)/python" bench/run.py

clean:
	rm -rf .venv build dist docs/api *.egg-info demo.png
	find fracsir_fast -name '*.so' -delete

.venv/installed: pyproject.toml setup.py
	$(PYTHON) -m venv .venv
	@echo "Compiling the kernels, which takes a minute or two"
	$(PIP) --editable .
	touch $@ .venv/kernels

# Only the extra's requirements. Asking pip for this package by its path would compile it again, and asking
# by its name could fetch someone else's.
.venv/extra-%: .venv/installed
	"$(BIN)/python" -c 'import tomllib; print(*$(EXTRAS)["$*"], sep="\n")' > .venv/requirements-$*.txt
	$(PIP) --requirement .venv/requirements-$*.txt
	touch $@

# Recompiles what has changed since the installation.
.venv/kernels: $(KERNELS) | .venv/installed
	@if [ -n "$$(find $? -newer $@)" ]; then \
		$(PIP) --upgrade Cython setuptools && "$(BIN)/python" setup.py -q build_ext --inplace && touch $@; \
	fi
