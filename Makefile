BIN := .venv/bin

.PHONY: refresh
refresh:
	$(BIN)/python tools/refresh.py $(NB)
