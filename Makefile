# Every target first sets up what it needs: see scripts/setup.sh and docs/install.md.
RUN := scripts/setup.sh

# Open MPI refuses root, and more ranks than cores, unless told otherwise. MPICH ignores these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

# The time limit of each mpirun, in seconds. MPICH and Open MPI both read it.
demo test: export MPIEXEC_TIMEOUT ?= 600
hunt: export MPIEXEC_TIMEOUT ?= 3600

.PHONY: demo test test-debian test-minimums hunt lint docs paper bench setup
.NOTPARALLEL:

demo:
	$(RUN) mpirun -n 2 python demos/scattering.py

# A rank of MPICH that waits spins, and so starves the rank it waits for if they share a core.
# With these it sleeps after 100 idle polls. Open MPI yields by itself when oversubscribed.
SHARE_CORES := env MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 \
	MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=100

# The serial tests are dealt to this many processes; with 0 they run in pytest's own.
WORKERS ?= 2
test:
	$(RUN) --extra test python -m pytest -n $(WORKERS) --dist worksteal
	$(RUN) --extra test mpirun -n 2 python -m pytest -m parallel
	$(RUN) --extra test $(SHARE_CORES) mpirun -n 3 python -m pytest -m "parallel and not many_solves"

# The same on Debian's own DOLFINx and Open MPI, in a bare root. Needs root's rights.
test-debian:
	scripts/in_debian.sh make test WORKERS=$(WORKERS)

# The serial tests with the oldest version of each dependency that pyproject.toml allows.
test-minimums:
	scripts/with_minimums.sh python -m pytest -n $(WORKERS) --dist worksteal

# Each rank solves its own share of the seeded problems.
SEEDS ?= 0:1000 10000:10400 20000:21000
RANKS ?= 2
hunt:
	$(RUN) env PYTHONPATH=tests OMP_NUM_THREADS=1 mpirun -n $(RANKS) python -m hunt $(SEEDS)

lint:
	$(RUN) --extra dev python -m ruff check .
	$(RUN) --extra dev python -m ruff format --check .
	$(RUN) --extra dev python -m mypy
	$(RUN) --extra dev lint-imports --no-cache --no-logo

docs:
	$(RUN) --extra docs python -m mkdocs build --strict

paper:
	$(RUN) --extra test python demos/paper/reproduce.py

# For some parts only: make bench PARTS="scattering --quick"
bench: .venv-peers/.ready
	$(RUN) python benchmarks/run.py $(PARTS)

setup:
	$(RUN)

.venv-peers/.ready: benchmarks/peers/requirements.txt
	$(RUN) python -m venv --clear .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement $<
	touch $@
