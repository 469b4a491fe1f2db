"""Programs that start pytest: `hil test` and the defect campaigns."""
