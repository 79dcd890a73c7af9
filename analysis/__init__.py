"""Tables, statistics, plots and reports from result folders."""
