# Every target sets up its own environment in VENV from a bare Python.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
TOA := $(BIN)/toa
RESULTS := results
# Modules are compiled as they are first imported, not all at set-up.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-oldest lint smoke reproduce beyond weights bench install-check dataset

run: $(VENV)/.has-base
	$(TOA) run experiment=fig3

test: $(VENV)/.has-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

# The same tests with every dependency at its floor. Old libraries warn about each other.
OLDEST := $(VENV)/oldest
test-oldest: $(OLDEST)/floors.txt
	$(OLDEST)/bin/pytest -q -n 2 --dist worksteal -W ignore::DeprecationWarning

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Every experiment, small, and two at a time: most of this is compiling.
SMOKE := beyond table2 robustness positioning time_transfer table1 fig4 fig3 fig2 end_to_end \
	held_out blockage antennas bandwidth partitions fig4-inf fig3-inf fig2-inf fig4-sets fig2-sets \
	close_echoes echo_map echo rmse fig1
smoke-table1: KEYS := trials=40 pilot_trials=8
smoke-table2: KEYS := 'methods.jade.order=[2,3]'
smoke-beyond: KEYS := trials=2 timed_trials=0
smoke-held_out smoke-robustness: KEYS := 'methods=[glrt,whitened]'
smoke-end_to_end: KEYS := 'methods=[glrt,whitened]' pilot_trials=8 'sir_db=[-20,0]'
smoke-echo: KEYS := dataset.echo_delay_ns=2,8 'methods=[esprit,omp]'
smoke-echo_map smoke-rmse: KEYS := dataset.links=20
smoke-positioning: KEYS := array=ula4 'methods=[paths]'
smoke-time_transfer: KEYS := trials=2 'sir_db=[0]'
smoke-antennas: KEYS := array.columns=1,2
smoke-bandwidth: KEYS := signal.symbol_rate_hz=25e6,50e6
smoke-partitions: KEYS := partitions=2,13
smoke: $(VENV)/.has-base
	$(MAKE) --no-print-directory -j 2 $(SMOKE:%=smoke-%)
	$(TOA) report runs/smoke
smoke-%:
	rm -rf runs/smoke/$*
	$(TOA) run experiment=$* out=runs/smoke/$* published=true workers=1 trials=4 $(KEYS)

# The longest go first. Table II measures time, so it goes last: the others end while it compiles.
REPRODUCE := fig4 table1 fig2 fig3 fig1 table2
reproduce: $(VENV)/.has-base
	$(BIN)/python scripts/reproduce.py $(RESULTS) $(REPRODUCE)

BEYOND := robustness beyond end_to_end positioning held_out time_transfer fig4-sets blockage \
	close_echoes fig2-sets fig4-inf fig2-inf echo_map fig3-inf
beyond: $(VENV)/.has-base
	$(BIN)/python scripts/reproduce.py $(RESULTS) $(BEYOND)

# Trains the packaged model of the method posterior again.
weights: $(VENV)/.has-train
	$(TOA) train --prior --out toa_cli/data/posterior.npz --overwrite

bench: $(VENV)/.has-base
	$(TOA) bench

install-check: $(VENV)/.has-dev
	$(BIN)/python scripts/check_install.py $(FORMS)

# Traces the packaged halls again. On a CPU, Sionna RT needs LLVM: see docs/channel-sets.md.
dataset: $(VENV)/.has-raytrace
	$(BIN)/python scripts/trace_halls.py

PYTHON_PROBLEM = $(shell $(PYTHON) scripts/check_python.py 2>/dev/null \
	|| echo "$(PYTHON) cannot be run as Python 3. Try: make PYTHON=python3.14")
$(BIN)/python:
	$(if $(PYTHON_PROBLEM),$(error $(PYTHON_PROBLEM)))
	$(PYTHON) -m venv $(VENV)

INSTALL := -m pip install --quiet --disable-pip-version-check
$(OLDEST)/floors.txt: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv --clear $(OLDEST)
	$(BIN)/python scripts/oldest.py > $@.new
	$(OLDEST)/bin/python $(INSTALL) --constraint $@.new --editable '.[dev]'
	mv $@.new $@

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) --no-compile --editable '.$(if $(filter base,$*),,[$*])' \
		2> $(VENV)/pip.log || $(BIN)/python scripts/check_python.py $(VENV)/pip.log
	touch $@ $(VENV)/.has-base
