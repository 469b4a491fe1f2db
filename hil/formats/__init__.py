"""Reads capture files into traces, and writes traces to files.

`detect.open_capture` tries the readers in `registry`, each of which is a `capture.Capture`.
`source.CaptureSource` then gives the channels their roles, and yields the traces to decode.
"""
