# Every target builds .venv from requirements.lock first. ARGS passes Hydra overrides on:
#   make monte_carlo ARGS="method=refined data.integrator=exact"
PYTHON ?= $(firstword $(foreach v,3.13 3.12 3.11,$(shell python$(v) -c 'print("python$(v)")' 2>/dev/null)) python3)
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python \
	--constraints requirements.lock
STUDIES := single tau_sweep monte_carlo grid_search comparison sampling leaderboard options robustness structure plants spoilt physics nonlinear automata validation
# The tests that neither search for long, nor start workers or servers.
QUICK_TESTS := $(addprefix tests/,core dynamics files fitting/test_joint.py fitting/test_subspace.py \
	fitting/test_step_tests.py methods/paper methods/refined/test_likelihood.py \
	methods/refined/test_rules.py methods/piecewise/test_output_error.py assessment/test_holdout.py \
	export/test_models.py export/test_automata.py export/test_structure_yaml.py \
	commands/test_inspect.py commands/test_export.py studies/test_generate.py \
	studies/test_saved_model.py tracking/test_runs.py report/test_study_files.py \
	test_docs.py::test_links_and_make_targets_exist test_docs.py::test_the_api_page_names_everything_public)

.DEFAULT_GOAL := help
.PHONY: help install reproduce quick $(STUDIES) ui bench results measured free_runs physics_page nonlinear_page automata_page validation_page sampling_page leaderboard_page tune_rivals ablation pictures test check lint lock clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z_]+:.*## / {printf "  %-17s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

install: .venv/installed ## Build the environment, and compile the kernels

reproduce: install ## Run the whole study and check the paper's claims
	$(BIN)/switchid run experiment=reproduce $(ARGS)

quick: install ## Run every stage at a small size
	$(BIN)/switchid run experiment=quick $(ARGS)

single: ## One fit: Table 1, cost, Bode plots and modes
tau_sweep: ## Mode fit against tau, at four noise levels
monte_carlo: ## BFR and mode fit over 50 realisations
grid_search: ## Alpha against tau, on a validation record
comparison: ## Both methods and the known-modes fit, from 40 to 15 dB
sampling: ## Each method's error against the sampling step and the jitter
leaderboard: ## Every method and baseline on a fixed suite of cases
options: ## Algorithm 1 with the trapezoid rule, the l1 term and its other options
robustness: ## The refined estimator on random systems
structure: ## The search for the number of modes and the order
plants: ## The piecewise method on textbook plants that switch by themselves
spoilt: ## The refined estimator on records with loggers' faults, delays and oversampling
physics: ## The example structures, fitted from wrong guesses
nonlinear: ## The same for structures with roots, sines and products
automata: ## Hybrid automata, learned blind from noisy runs
validation: ## The verdict and the choice of a model, checked on new data
$(STUDIES): install
	$(BIN)/switchid run experiment=$@ $(ARGS)

ui: install ## Serve the MLflow UI on loopback
	$(BIN)/switchid ui $(ARGS)

bench: .venv/peers-installed ## Measure speed and memory beside the peers
	$(BIN)/python -m switchid.experiments.benchmarks $(ARGS)

results: install ## Run the studies and write docs/results.md
	$(BIN)/python -m switchid.experiments.pages.results_page $(ARGS)

measured: install ## Fit the records in SWITCHID_DATA and write docs/measured-data.md
	$(BIN)/python -m switchid.experiments.pages.measured $(ARGS)

free_runs: install ## Measure free runs on SWITCHID_DATA and write docs/piecewise.md
	$(BIN)/python -m switchid.experiments.pages.free_runs $(ARGS)

physics_page: install ## Fit written structures to SWITCHID_DATA and write docs/physics.md
	$(BIN)/python -m switchid.experiments.pages.physics $(ARGS)

nonlinear_page: install ## Measure nonlinear structures, also on SWITCHID_DATA, and write docs/nonlinear.md
	$(BIN)/python -m switchid.experiments.pages.nonlinear $(ARGS)

automata_page: install ## Learn automata, and the marbles of SWITCHID_DATA, and write docs/automata.md
	$(BIN)/python -m switchid.experiments.pages.automata $(ARGS)

validation_page: install ## Check the verdict and the choice on new data, and write docs/verdict.md
	$(BIN)/python -m switchid.experiments.pages.validation $(ARGS)

sampling_page: install ## Measure switches and inputs between samples, and write docs/sampling.md
	$(BIN)/python -m switchid.experiments.pages.sampling $(ARGS)

leaderboard_page: install ## Run the leaderboard, and write docs/leaderboard.md
	$(BIN)/python -m switchid.experiments.pages.leaderboard $(ARGS)

tune_rivals: install ## Tune the leaderboard's baselines and Algorithm 1 on validation records
	$(BIN)/python -m switchid.experiments.pages.tune_rivals $(ARGS)

ablation: install ## Leave out each heuristic of the refined search, and write what that costs
	$(BIN)/python -m switchid.experiments.pages.ablation $(ARGS)

pictures: install ## Draw the pictures of the manual
	$(BIN)/python -m switchid.experiments.pages.pictures $(ARGS)

test: install ## Run the tests
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

check: lint ## Run the lint and the quick tests
	$(BIN)/pytest --numprocesses 2 --dist worksteal --quiet $(QUICK_TESTS) $(ARGS)

lint: install ## Run ruff on all code, and mypy and the import contracts on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

lock: install ## Resolve requirements.lock from pyproject.toml
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock $(ARGS)

clean: ## Remove the environment and build files; results stay
	rm -rf .venv build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

.venv/installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 14) or sys.exit("switchid needs Python 3.11 to 3.13: name one with make PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $$(grep '^uv==' requirements.lock)
	$(INSTALL) --editable '.[dev,dask,fmu,mdf,optuna,submitit,tdms]'
	@# An editable install gets no bytecode, and where Python may write none, every command pays.
	$(BIN)/python -m compileall -q pipeline experiments conf
	$(BIN)/python -m switchid.experiments.warm_up
	@touch $@

.venv/peers-installed: .venv/installed
	$(INSTALL) --editable '.[peers]'
	@# jax-sysid needs older libraries, and Python 3.12 at most. Without it, its row is not measured.
	-$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/jax-sysid && \
		$(BIN)/uv pip install --quiet --python .venv/jax-sysid/bin/python jax-sysid==1.1.0
	@touch $@
