"""Methods for particular shapes of problem. The rest of the engine knows them only through `table.py`."""
