"""The bodies of the commands that use a bench: `hil bench`, `hil shmoo` and `hil record`."""
