r"""Write PulseView's setup files (`.pvs`), which attach decoders to the channels of a capture.

A setup file is in the INI format of Qt's QSettings. It has one section for each decoder stack,
and a backslash separates the levels of a key:

    [decode_signal0]
    decoders=1
    channels=1
    decoder0\id=s2cwire
    channel0\assigned_signal_name=EN
"""

import ast
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from hil.chips.sigrok.stacks import Layer, Stack
from hil.files import shipped
from hil.sigrok.family import with_our_options

# The colour (ARGB) that PulseView gives its first stack. It derives the hue of each annotation
# from the stack's colour, and our faults are red only with this one. So every stack gets it.
_GREEN = 0xFF32AA32
# libsigrokdecode's SRD_INITIAL_PIN_SAME_AS_SAMPLE0: the first sample is not an edge.
_SAME_AS_FIRST_SAMPLE = 2


@dataclass(frozen=True)
class Attachment:
    """A decoder stack on some channels.

    Attributes:
        stack: The decoders.
        signals: The name of the capture's channel for each role.
        name: The stack's label. The default is the id of its top decoder.
        ids: For each decoder that a copy stands in for, the id of that copy.
    """

    stack: Stack
    signals: Mapping[str, str]
    name: str = ""
    ids: Mapping[str, str] = field(default_factory=dict)


def pulseview_setup(
    stacks: Sequence[Stack], signals: Mapping[str, str], seconds: float | None
) -> str:
    """Return the text of a setup file for one chip.

    Args:
        stacks: The decoder stacks to attach.
        signals: The name of the capture's channel for each role.
        seconds: The length of the capture, or None if it has no sample rate.
    """
    return setup_text([Attachment(stack, signals) for stack in stacks], seconds)


def setup_text(attachments: Sequence[Attachment], seconds: float | None) -> str:
    """Return the text of a setup file. `seconds` is the capture's length, if that is known."""
    lines = ["[General]", f"decode_signals={len(attachments)}"]
    for number, attachment in enumerate(attachments):
        lines += ["", f"[decode_signal{number}]"]
        lines += _stack_settings(attachment, seconds)
    return "\n".join(lines) + "\n"


def declared_channels(decoder: str) -> tuple[str, ...]:
    """Return the ids of a shipped decoder's channels, in the order in which it declares them.

    PulseView identifies a channel by its position, and not by its name. The result is empty for a
    decoder that is not ours.
    """
    source = shipped("decoders") / decoder / "pd.py"
    if not source.is_file():
        return ()

    # The source is parsed, because only sigrok's own Python can import it.
    tree = ast.parse(source.read_text(encoding="utf-8"))
    declared: dict[str, Sequence[Mapping[str, str]]] = {"channels": (), "optional_channels": ()}
    for node in ast.walk(tree):
        if not isinstance(node, ast.Assign):
            continue
        name = ast.unparse(node.targets[0])
        if name in declared:
            declared[name] = ast.literal_eval(node.value)
    channels = [*declared["channels"], *declared["optional_channels"]]
    return tuple(channel["id"] for channel in channels)


def _stack_settings(attachment: Attachment, seconds: float | None) -> list[str]:
    """Return the lines of one stack's section."""
    stack = attachment.stack
    if seconds:
        stack = with_our_options(stack, {"length": f"{seconds:.12g}s"})
    channels = declared_channels(stack.layers[0].decoder) or tuple(stack.channels)
    settings = [
        f"name={_quoted(attachment.name or stack.layers[-1].decoder)}",
        "enabled=true",
        f"color={_GREEN}",
        f"decoders={len(stack.layers)}",
        f"channels={len(channels)}",
    ]
    for index, layer in enumerate(stack.layers):
        decoder = attachment.ids.get(layer.decoder, layer.decoder)
        settings += _nested(f"decoder{index}", _layer_settings(replace(layer, decoder=decoder)))

    for index, channel in enumerate(channels):
        signal = ""  # An optional channel that the capture lacks stays unassigned.
        if channel in stack.channels:
            role = stack.channels[channel]
            signal = _quoted(attachment.signals[role])
        channel_settings = [
            f"name={channel.upper()}",
            f"initial_pin_state={_SAME_AS_FIRST_SAMPLE}",
            f"assigned_signal_name={signal}",
        ]
        settings += _nested(f"channel{index}", channel_settings)
    return settings


def _layer_settings(layer: Layer) -> list[str]:
    """Return the lines that give one decoder and the values of its options."""
    settings = [f"id={layer.decoder}", "visible=true", f"options={len(layer.options)}"]
    for index, (name, value) in enumerate(layer.options.items()):
        type_code, data = _glib_variant(value)
        escaped = "".join(f"\\x{byte:x}" for byte in data)
        option_settings = [f"name={name}", f"type={type_code}", f"value=@ByteArray({escaped})"]
        settings += _nested(f"option{index}", option_settings)
    return settings


def _nested(group: str, settings: Sequence[str]) -> list[str]:
    """Return `settings` with their keys moved into a QSettings group."""
    return [f"{group}\\{setting}" for setting in settings]


def _glib_variant(value: str | float) -> tuple[str, bytes]:
    """Return the type code and the bytes of the GLib variant in which PulseView keeps an option."""
    if isinstance(value, str):
        return "s", value.encode() + b"\0"
    if isinstance(value, int):
        return "x", struct.pack("<q", value)
    return "d", struct.pack("<d", value)


def _quoted(text: str) -> str:
    """Return a channel's name in a form that QSettings reads back as one unchanged string."""
    without_separators = text.replace("/", "").replace("_", "")
    if text.isascii() and without_separators.isalnum():
        return text

    # A leading @ marks a type, as in @ByteArray. It is doubled to stand for itself.
    if text.startswith("@"):
        text = "@" + text
    code_units = struct.iter_unpack("<H", text.encode("utf-16-le"))
    escaped = "".join(f"\\x{unit:x}" for (unit,) in code_units)
    return f'"{escaped}"'
