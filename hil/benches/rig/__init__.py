"""A real rig: FTDI adapters, a logic analyzer, and any meters, supplies and relays.

Start reading at `backend.py`, which the tests drive, and `equipment.py`, which opens the hardware
and shuts it down. The other modules fall into four groups:

- The bench file: `file_schema`, `config`, `validation`, `overstress`.
- Logic lines: `ports`, `bus_ports`, `patterns`, `stimulus`, `edges`, `bus`, `analyzer`,
  `analyzer_models`, `probe_checks`.
- Instruments: `connection`, `scpi`, `dialects`, `power_source`, `meters`, `oscilloscope`,
  `forcer`, `relays`, `switchboard`.
- Sharing and shutting down: `locks`, `resources`, `farm`, `safety`, `worker`, `clock`.
"""
