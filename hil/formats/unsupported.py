"""Formats that hil recognises but does not read, each with the export that the user should make.

`detect` looks here after the readers have refused a file, to give a more helpful message.
"""

from pathlib import PurePath
from typing import NamedTuple

_SCOPE = "On the oscilloscope, or in its maker's program, save the waveform as CSV"
_SIMULATOR = "Dump it as VCD or FST"
_UNPACK = "Unpack it; only gzip is read as it is"
_SAMPLES = "Save the samples as CSV, with a column of times"


class _Format(NamedTuple):
    description: str
    advice: str
    suffixes: str  # Spaces separate them.
    signatures: tuple[bytes, ...] = ()  # Any of these within the first 32 bytes identifies it.


_FORMATS = (
    _Format("a Saleae Logic 1 session", "In Logic 1, use Export Data, as CSV or VCD", ".logicdata"),
    _Format(
        "a Kingst VIS session", "In Kingst VIS, use Export Data, as CSV", ".kvdat", (b"kvdat",)
    ),
    _Format(
        "a Digilent WaveForms file",
        "In WaveForms, use File, Export, as CSV",
        ".dwf3work .dwf3logic .dwf3scope",
    ),
    _Format("a Zeroplus session", "In its program, use Export Waveform, as CSV", ".alc"),
    _Format("an Ikalogic session", "In ScanaStudio, export the samples as CSV", ".scana"),
    _Format(
        "a Total Phase capture, which has decoded frames alone",
        "Record the lines with a logic analyzer",
        ".tdc",
    ),
    _Format("a PulseView setup, which has no samples", "Give the .sr file beside it", ".pvs"),
    _Format("a DSView setup, which has no samples", "Save the capture as .dsl", ".dsc"),
    _Format("a Vivado ILA archive", "In Vivado, use Export ILA Data, as CSV or VCD", ".ila"),
    _Format("a Signal Tap file", "In Signal Tap, use File, Export, as VCD", ".stp"),
    _Format("a PicoScope file", "In PicoScope, use Save As, as CSV", ".psdata"),
    _Format("a Tektronix waveform", _SCOPE, ".isf .tss", (b":WFM#", b":WFMP")),
    _Format("a LeCroy waveform", _SCOPE, ".trc", (b"WAVEDESC",)),
    _Format("a Keysight waveform", _SCOPE, "", (b"AG10", b"AG01", b"AG03")),
    _Format("a Rigol waveform", _SCOPE, "", (b"RG01", b"RG03")),
    _Format("an oscilloscope's own waveform file", _SCOPE, ".wfm"),
    _Format("an HDF5 file", _SAMPLES, ".h5 .hdf5", (b"\x89HDF",)),
    _Format("a MATLAB file", _SAMPLES, ".mat", (b"MATLAB 5", b"MATLAB 7")),
    _Format("a NumPy file", _SAMPLES, ".npy .npz", (b"\x93NUMPY",)),
    _Format("a LabVIEW TDMS file", _SAMPLES, ".tdms", (b"TDSm",)),
    _Format("a WAV file", "Open it in PulseView, and save it as .sr", ".wav", (b"WAVEfmt",)),
    _Format("a GHDL waveform", "Run GHDL with --vcd or --fst", ".ghw", (b"GHDLwave",)),
    _Format("a ModelSim or Questa waveform", "Turn it into a VCD with wlf2vcd", ".wlf"),
    _Format("a Verdi waveform", "Turn it into a VCD with fsdb2vcd", ".fsdb"),
    _Format("a VCS waveform", "Turn it into a VCD with vpd2vcd", ".vpd"),
    _Format("a simulator's own waveform file", _SIMULATOR, ".wdb .lxt .lxt2 .lx2 .vzt .trn"),
    _Format(
        "a spreadsheet",
        "Give the CSV that the instrument wrote, or save this as CSV",
        ".xlsx .xls .ods .numbers",
    ),
    _Format(
        "a picture",
        "Save the waveform's samples, as CSV",
        ".png .jpg .jpeg .bmp .gif .tif .pdf",
        (b"\x89PNG", b"%PDF"),
    ),
    _Format(
        "a packed archive",
        _UNPACK,
        ".7z .rar .xz .bz2 .zst .tar",
        (b"7z\xbc\xaf", b"Rar!", b"\xfd7zXZ", b"1AY&SY"),
    ),
)


def unsupported_format_advice(name: str, head: bytes) -> str | None:
    """Return what a file is and what to do about it, if its first bytes or its name show that."""
    suffix = PurePath(name).suffix.lower()
    by_content = [row for row in _FORMATS if any(mark in head[:32] for mark in row.signatures)]
    by_name = [row for row in _FORMATS if suffix in row.suffixes.split()]
    matches = by_content or by_name
    if not matches:
        return None
    return f"it is {matches[0].description}, and hil does not read that. {matches[0].advice}"
