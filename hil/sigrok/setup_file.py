"""PulseView's `.pvs` files, which say what is stacked on which channels."""

import ast
import struct
from collections.abc import Mapping, Sequence

from hil.chips.sigrok.stacks import Stack
from hil.files import shipped
from hil.sigrok.family import with_our_options

# That of PulseView's first stack. Every annotation's hue follows from it, and only with this one are faults red.
_GREEN = 0xFF32AA32


def pulseview_setup(
    stacks: Sequence[Stack], signals: Mapping[str, str], seconds: float | None
) -> str:
    """`signals` gives the capture's channel for each role, and `seconds` is its length, if it has a sample rate."""
    if seconds:
        stacks = [with_our_options(stack, {"length": f"{seconds:.12g}s"}) for stack in stacks]
    lines = ["[General]", f"decode_signals={len(stacks)}"]
    for number, stack in enumerate(stacks):
        lines += [
            "",
            f"[decode_signal{number}]",
            f"name={stack.layers[-1].decoder}",
            "enabled=true",
            f"color={_GREEN}",
        ]
        channels = declared_channels(stack.layers[0].decoder) or tuple(stack.channels)
        lines += [f"decoders={len(stack.layers)}", f"channels={len(channels)}"]
        for place, layer in enumerate(stack.layers):
            key = f"decoder{place}\\"
            lines += [
                f"{key}id={layer.decoder}",
                f"{key}visible=true",
                f"{key}options={len(layer.options)}",
            ]
            for index, (name, value) in enumerate(layer.options.items()):
                kind, data = _variant(value)
                lines += [
                    f"{key}option{index}\\{field}"
                    for field in (f"name={name}", f"type={kind}", f"value=@ByteArray({data})")
                ]
        for place, channel in enumerate(channels):
            signal = _quoted(signals[stack.channels[channel]]) if channel in stack.channels else ""
            settings = (
                f"name={channel.upper()}",
                "initial_pin_state=2",
                f"assigned_signal_name={signal}",
            )
            lines += [f"channel{place}\\{setting}" for setting in settings]
    return "\n".join(lines) + "\n"


def declared_channels(decoder: str) -> tuple[str, ...]:
    """Return the ids of a shipped decoder's channels in their order, as PulseView goes by place and not by name.

    The source is read, and not imported, because it needs sigrok's Python. Another decoder has no channels here.
    """
    source = shipped("decoders") / decoder / "pd.py"
    if not source.is_file():
        return ()
    declared: dict[str, Sequence[Mapping[str, str]]] = {"channels": (), "optional_channels": ()}
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Assign) and (name := ast.unparse(node.targets[0])) in declared:
            declared[name] = ast.literal_eval(node.value)
    return tuple(channel["id"] for channels in declared.values() for channel in channels)


def _variant(value: str | float) -> tuple[str, str]:
    """A GLib variant's type, and its bytes as Qt escapes them."""
    if isinstance(value, str):
        kind, data = "s", value.encode() + b"\0"
    elif isinstance(value, int):
        kind, data = "x", struct.pack("<q", value)
    else:
        kind, data = "d", struct.pack("<d", value)
    return kind, "".join(f"\\x{byte:x}" for byte in data)


def _quoted(text: str) -> str:
    """Whatever a channel is called, its name stays one value."""
    if text.isascii() and text.replace("/", "").replace("_", "").isalnum():
        return text
    units = struct.unpack(f"<{len(text.encode('utf-16-le')) // 2}H", text.encode("utf-16-le"))
    escape = "\\x40" if text.startswith("@") else ""
    return '"' + escape + "".join(f"\\x{unit:x}" for unit in units) + '"'
