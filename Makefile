# Every target sets up its own environment in VENV from a bare Python.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
TOA := $(BIN)/toa
RESULTS := results
# Modules are compiled as they are first imported, not all at set-up.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-oldest lint smoke reproduce beyond bench install-check dataset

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
	held_out blockage antennas bandwidth partitions fig4-inf fig3-inf fig2-inf fig1
smoke-table1: KEYS := trials=40 pilot_trials=8
smoke-table2: KEYS := 'methods.jade.order=[2,3]'
smoke-beyond: KEYS := trials=2 timed_trials=0
smoke-held_out smoke-robustness: KEYS := 'methods=[glrt,whitened]'
smoke-end_to_end: KEYS := 'methods=[glrt,whitened]' pilot_trials=99 'sir_db=[-20,0]'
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

# A stopped run resumes. Results from other settings, data or numerics are replaced.
result = $(TOA) run overwrite=true published=true experiment=$(1) out=$(RESULTS)/$(1)

# Two at a time, each on half the cores, so that one computes while the other compiles or draws.
# The longest go first. Table II measures time, so it has the machine to itself afterwards.
REPRODUCE := table1 fig4 fig2 fig3 fig1
HALF_THE_CORES = $(shell $(BIN)/python -c \
	'from toa_cli.support.machine import usable_cpus; print((len(usable_cpus()) + 1) // 2)')
reproduce: $(VENV)/.has-base
	@$(MAKE) --no-print-directory -j 2 $(REPRODUCE:%=reproduce-%)
	$(call result,table2)
	$(BIN)/python scripts/write_report.py $(RESULTS)
reproduce-%: export TQDM_DISABLE := 1
reproduce-%:
	$(call result,$*) workers=$(HALF_THE_CORES)

BEYOND := blockage fig2-inf fig3-inf fig4-inf end_to_end beyond held_out robustness positioning \
	time_transfer
beyond: $(VENV)/.has-base
	for name in $(BEYOND); do $(call result,$$name) || exit; done
	$(BIN)/python scripts/write_report.py $(RESULTS)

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
