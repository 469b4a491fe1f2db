"""Seeded defects: wrong chips that the suites must catch. They live apart from the good models."""
