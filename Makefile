VENV ?= .venv
MPIEXEC ?= mpiexec

BIN = "$(VENV)/bin"
SETUP = VENV="$(VENV)" bash scripts/setup.sh
HAS_MPI = test -e "$(VENV)/nks-has-petsc" && command -v $(firstword $(MPIEXEC)) >/dev/null
# Lets Open MPI 4 and 5 run as root, as in a container, and on one core. Other MPIs ignore it.
TWO_RANKS = OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
	$(MPIEXEC) -n 2

.PHONY: solve test test-all benchmark clean

solve:
	@$(SETUP) cases
	@if $(HAS_MPI); then \
		echo "$(MPIEXEC) -n 2 nks solve case9241pegase"; \
		$(TWO_RANKS) $(BIN)/nks solve case9241pegase; \
	else \
		echo "nks solve case9241pegase"; \
		$(BIN)/nks solve case9241pegase; \
	fi

test: SELECT = not slow
test: MPI_SECONDS = 600
test-all: SELECT = slow or not slow
test-all: MPI_SECONDS = 3600
test test-all:
	@$(SETUP) cases dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m pytest -n 2 -m "$(SELECT)"
	@if $(HAS_MPI); then \
		echo '$(MPIEXEC) -n 2 python -m pytest -m "collective and ($(SELECT))"'; \
		MPIEXEC_TIMEOUT=$(MPI_SECONDS) $(TWO_RANKS) \
			$(BIN)/python -m pytest -m "collective and ($(SELECT))"; \
	else \
		echo "PETSc or $(MPIEXEC) is missing, so the tests were not run on 2 ranks."; \
		test -z "$$CI"; \
	fi

benchmark:
	@$(SETUP) cases bench
	$(BIN)/python benchmarks/run.py

# Drops the compiled kernels.
clean:
	find nks cases partition -name __pycache__ -prune -exec rm -r {} +
