PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: run test test-windows lint lab bench bench-page api replication figures site install

run: $(READY)  ## Run every notebook on its quick profile, into runs/
	$(BIN)/dsopt run --profile quick --workers 2

test: $(READY)  ## Run the tests, then the notebooks
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadscope --nbval-lax --nbval-current-env

test-windows: $(READY)  ## Run a quick selection under an imitation of Windows
	$(BIN)/python -m tests.windows.run

lint: $(READY)  ## Check style, types and that imports point one way, with no circles
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lab: $(READY)  ## Open JupyterLab
	$(BIN)/dsopt compile
	$(BIN)/jupyter lab notebooks

site: run  ## Build the manual, the executed notebooks and the API reference into site/
	$(BIN)/python -m docs.site runs site

bench: $(READY)  ## Measure speed and memory. ONLY=mdp or ONLY=mdp.decision picks some
	$(BIN)/python -m tests.benchmarks $(ONLY)

bench-page: $(READY)  ## Take the last results into docs/benchmarks.csv, and rewrite the page
	$(BIN)/python -m docs.benchmark_page

api: $(READY)  ## Rewrite docs/api.md and the manual's tables of methods
	$(BIN)/python docs/generate.py api app methods

# The sources allow two hours a run. These limits and counts fit two cores, and an interrupted study resumes.
PAPER := $(BIN)/dsopt run --profile paper --out runs/paper
replication: $(READY)  ## Rerun the papers, and rewrite data/recorded and docs/replication.md
	$(PAPER) partial_correlation -p study_folder runs/studies/appointments
	$(PAPER) project_networks robust_scheduling
	$(BIN)/python -m tests.benchmarks mdp.tables
	$(PAPER) allocation_scheduling -p saved_results runs/mdp/admission.csv
	$(PAPER) advance_scheduling -p saved_results runs/mdp/booking.csv
	$(PAPER) robust_allocation -p time_limit 45 -p workers 2 -p study_folder runs/studies/allocation
	$(PAPER) multiserver -p sizes 8x20,5x200 -p trials 12 -p time_limit 15 \
		-p study_folder runs/studies/multiserver
	$(PAPER) queueing -p race_profile quick -p time_limit 60 -p comparison_limit 150 -p deo_stages 8 \
		-p auto_stages 10 -p threshold_stages 3 -p workers 2 -p study_folder runs/studies/queueing
	$(BIN)/dsopt run --profile quick --out runs/paper/races queueing -p race_profile paper -p launches 2 \
		-p study_folder runs/studies/queueing
	$(BIN)/python -m docs.record
	$(BIN)/python docs/generate.py replication

# NOTEBOOK.FIGURE becomes figures/NOTEBOOK.png.
PICTURES := plan_your_day.timeline plan_your_rooms.lists partial_correlation.worth_of_correlation \
	robust_allocation.loads multiserver.risk_against_sample_size advance_scheduling.calendars queueing.two_readings
figures: $(READY)  ## Redraw the pictures in the README and the docs. The screenshot needs Chromium
	$(BIN)/dsopt run --workers 2 $(basename $(PICTURES))
	$(foreach picture,$(PICTURES),cp runs/$(subst .,/figures/,$(picture)).png figures/$(basename $(picture)).png;)
	cp runs/plan_your_rooms/figures/week.png figures/plan_your_rooms_week.png
	$(BIN)/python -m tests.widgets.screenshot

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
