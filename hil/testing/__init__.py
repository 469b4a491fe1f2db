"""What test authors use: strategies, ways of measuring, scenarios, and the results of a run."""
