PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# The matrices are small, so one thread a process is fastest.
export OMP_NUM_THREADS ?= 1

.PHONY: install demo test pairs lint docs tutorials bench wheel-test

install: .venv/.installed

# torch goes first and alone, so that a CPU build is used wherever pip is set up to find one.
.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) torch==2.13.0
	$(PIP) --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/python examples/demo.py

# ninja, which BoTorch compiles a helper with, must be on PATH.
test: install
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m pytest -n 2 --dist worksteal

# Campaigns in which every two options meet. Another SEED gives other campaigns.
pairs: install
	PAIRS_SEED=$(or $(SEED),0) PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m pytest -n 2 tests/ax/pairs

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/mkdocs build --strict
	! grep -rlE --include="*.html" -- "--8 *(<|&lt;)" site

# Runs them in full, and rewrites their pages and the manual's picture. It needs chromium.
tutorials: install
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python tools/render_tutorials.py
	$(BIN)/python examples/picture.py docs/images/side-by-side.png

bench: install
	$(BIN)/python -m benchmarks tables --models seek stock forest random \
		--problems invented --results scratch/results
	$(BIN)/python -m benchmarks few-points --models seek stock \
		--problems branin hartmann3 cliff peak --results scratch/results
	$(BIN)/python -m benchmarks search --models seek stock --problems camel --results scratch/results
	$(BIN)/python -m benchmarks report --results scratch/results --output scratch

wheel-test: install
	bash .ci/check-installs
