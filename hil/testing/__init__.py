"""Tools for test authors: strategies, measuring helpers, scenarios, and the results of a run."""
