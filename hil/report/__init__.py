"""Showing verdicts: in the terminal, as JSON, as pages, and in Allure."""
