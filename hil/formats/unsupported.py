"""Formats that hil knows and does not read, each with the export to make."""

from pathlib import PurePath

_SCOPE = "On the oscilloscope, or in its maker's program, save the waveform as CSV"
_SIMULATOR = "Dump it as VCD or FST"
_UNPACK = "Unpack it; only gzip is read as it is"
_SAMPLES = "Save the samples as CSV, with a column of times"

# What it is, the export to make, the endings of its name, and marks within its first bytes.
_FORMATS: tuple[tuple[str, str, str, tuple[bytes, ...]], ...] = (
    ("a Saleae Logic 1 session", "In Logic 1, use Export Data, as CSV or VCD", ".logicdata", ()),
    ("a Kingst VIS session", "In Kingst VIS, use Export Data, as CSV", ".kvdat", (b"kvdat",)),
    (
        "a Digilent WaveForms file",
        "In WaveForms, use File, Export, as CSV",
        ".dwf3work .dwf3logic .dwf3scope",
        (),
    ),
    ("a Zeroplus session", "In its program, use Export Waveform, as CSV", ".alc", ()),
    ("an Ikalogic session", "In ScanaStudio, export the samples as CSV", ".scana", ()),
    (
        "a Total Phase capture, which has decoded frames alone",
        "Record the lines with a logic analyzer",
        ".tdc",
        (),
    ),
    ("a PulseView setup, which has no samples", "Give the .sr file beside it", ".pvs", ()),
    ("a DSView setup, which has no samples", "Save the capture as .dsl", ".dsc", ()),
    ("a Vivado ILA archive", "In Vivado, use Export ILA Data, as CSV or VCD", ".ila", ()),
    ("a Signal Tap file", "In Signal Tap, use File, Export, as VCD", ".stp", ()),
    ("a PicoScope file", "In PicoScope, use Save As, as CSV", ".psdata", ()),
    ("a Tektronix waveform", _SCOPE, ".isf .tss", (b":WFM#", b":WFMP")),
    ("a LeCroy waveform", _SCOPE, ".trc", (b"WAVEDESC",)),
    ("a Keysight waveform", _SCOPE, "", (b"AG10", b"AG01", b"AG03")),
    ("a Rigol waveform", _SCOPE, "", (b"RG01", b"RG03")),
    ("an oscilloscope's own waveform file", _SCOPE, ".wfm", ()),
    ("an HDF5 file", _SAMPLES, ".h5 .hdf5", (b"\x89HDF",)),
    ("a MATLAB file", _SAMPLES, ".mat", (b"MATLAB 5", b"MATLAB 7")),
    ("a NumPy file", _SAMPLES, ".npy .npz", (b"\x93NUMPY",)),
    ("a LabVIEW TDMS file", _SAMPLES, ".tdms", (b"TDSm",)),
    ("a WAV file", "Open it in PulseView, and save it as .sr", ".wav", (b"WAVEfmt",)),
    ("a GHDL waveform", "Run GHDL with --vcd or --fst", ".ghw", (b"GHDLwave",)),
    ("a ModelSim or Questa waveform", "Turn it into a VCD with wlf2vcd", ".wlf", ()),
    ("a Verdi waveform", "Turn it into a VCD with fsdb2vcd", ".fsdb", ()),
    ("a VCS waveform", "Turn it into a VCD with vpd2vcd", ".vpd", ()),
    ("a simulator's own waveform file", _SIMULATOR, ".wdb .lxt .lxt2 .lx2 .vzt .trn", ()),
    (
        "a spreadsheet",
        "Give the CSV that the instrument wrote, or save this as CSV",
        ".xlsx .xls .ods .numbers",
        (),
    ),
    (
        "a picture",
        "Save the waveform's samples, as CSV",
        ".png .jpg .jpeg .bmp .gif .tif .pdf",
        (b"\x89PNG", b"%PDF"),
    ),
    (
        "a packed archive",
        _UNPACK,
        ".7z .rar .xz .bz2 .zst .tar",
        (b"7z\xbc\xaf", b"Rar!", b"\xfd7zXZ", b"1AY&SY"),
    ),
)


def unread_format(name: str, head: bytes) -> str | None:
    """What a file that could not be read is, and what to do about it, if its first bytes or its name tell."""
    marked = (row for row in _FORMATS if any(mark in head[:32] for mark in row[3]))
    named = (row for row in _FORMATS if PurePath(name).suffix.lower() in row[2].split())
    found = next(marked, None) or next(named, None)
    return found and f"it is {found[0]}, and hil does not read that. {found[1]}"
