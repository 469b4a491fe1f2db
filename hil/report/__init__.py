"""Shows results in the terminal, on pages, as JUnit XML and in Allure.

This package only displays verdicts. It decides none of them.
"""
