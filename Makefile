PYTHON ?= python3
BIN := .venv/bin
KERNEL := $(wildcard kbstore/_kernel/*.pyx kbstore/_kernel/*/*.pxi)

.PHONY: demo test test-oldest lint bench fuzz clean

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One install for each set of extras, done again when the kernel or the packaging changes.
.venv/with-nothing: EXTRAS :=
.venv/with-checks: EXTRAS := [test,lint]
.venv/with-peers: EXTRAS := [bench]
.venv/with-%: pyproject.toml setup.py $(KERNEL) | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.$(EXTRAS)'
	$(BIN)/python -m compileall -q kbstore cli migrations
	@touch $@ .venv/with-nothing

demo: .venv/with-nothing
	@rm -f build/demo.db build/demo.db-lock && mkdir -p build
	$(BIN)/kb --db build/demo.db load examples/taxonomy.kb
	$(BIN)/kb --db build/demo.db ask '?who isa ?what' --derived
	$(BIN)/kb --db build/demo.db why 'susan isa animal'

test: .venv/with-checks
	$(BIN)/python -m pytest -q -n auto --dist worksteal

# The same tests, with each `name>=version` of pyproject.toml at just that version, the build's own included.
# PYTHONSAFEPATH keeps the clone out of their imports. For some of them: make test-oldest TESTS=tests/inputs
OLDEST := build/oldest
TESTS ?= -n auto --dist worksteal
$(OLDEST)/bounds.txt: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '[A-Za-z][A-Za-z0-9.-]*>=[0-9.]+' $< | sed 's/>=/==/' > $@.new
	$(OLDEST)/bin/pip install --quiet --constraint $@.new setuptools wheel Cython
	@mv $@.new $@

test-oldest: $(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet --constraint $< --no-build-isolation '.[test]'
	PYTHONSAFEPATH=1 $(OLDEST)/bin/pytest -q $(TESTS)

# cli/ and migrations/ install inside the package, so mypy and import-linter read them laid out that way.
lint: .venv/with-checks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@tree=$$(mktemp -d) && trap 'rm -r "$$tree"' EXIT && cp -r kbstore "$$tree" && \
	cp -r cli migrations "$$tree/kbstore" && cd "$$tree" && echo mypy --strict && \
	"$(CURDIR)/$(BIN)/mypy" --strict --config-file "$(CURDIR)/pyproject.toml" kbstore && \
	PYTHONPATH=. "$(CURDIR)/$(BIN)/stubtest" --concise --ignore-missing-stub --ignore-disjoint-bases --mypy-config-file "$(CURDIR)/pyproject.toml" kbstore._kernel.native && \
	"$(CURDIR)/$(BIN)/lint-imports" --no-cache --no-logo "$(CURDIR)/pyproject.toml"

# For one part, or another size: make bench BENCH="wordnet --runs 5"
BENCH ?= default report
bench: .venv/with-peers
	$(BIN)/python -m benchmarks $(BENCH)

# For a longer run, or other seeds: make fuzz KB_SEED_SCALE=100 KB_FUZZ_ROUNDS=100000 KB_FIRST_SEED=5000
KB_SEED_SCALE ?= 12
fuzz: .venv/with-checks
	KB_SEED_SCALE=$(KB_SEED_SCALE) $(BIN)/python -m pytest -q -n auto --dist worksteal -m seeded
	tests/support/sanitize.sh -n auto --dist worksteal

clean:
	rm -rf .venv build dist *.egg-info kbstore/_kernel/*.so
