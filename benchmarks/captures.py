"""Long synthetic captures for the benchmarks.

They are written directly as samples, which is far faster than drawing them edge by edge. A sample
is one byte, with the clock in bit 0, the data in bit 1 and SPI's chip select in bit 2.
"""

import zipfile

import numpy as np

CHUNK_SAMPLES = 4 << 20  # The samples in each member of a sigrok session.
BATCH_FRAMES = 10_000  # The frames that are in memory at once.
I2C_FRAME_SAMPLES = 1790  # The length of one frame of `i2c_volts`.

CLOCK, DATA, CHIP_SELECT = 1, 2, 4
I2C_CHANNELS = ["SCL", "SDA"]
FRONT_PANEL_CHANNELS = ["SCL", "SDA", "KEY_EN", "PANEL_EN", "AVDD", "VGH", "VGL", "BL_EN"]
SPI_CHANNELS = ["SCLK", "SDI", "CSB"]


def write_header(archive, device):
    """Begin a sigrok session. `device` is the metadata that describes the channels."""
    archive.writestr("version", "2")
    archive.writestr("metadata", f"[global]\nsynthetic=yes\n[device 1]\n{device}")


def write_session(path, names, rate, blocks):
    """Write blocks of samples as a sigrok session, and return its path."""
    probes = "".join(f"probe{number}={name}\n" for number, name in enumerate(names, 1))
    device = (
        f"capturefile=logic-1\ntotal probes={len(names)}\nsamplerate={rate}\n{probes}unitsize=1\n"
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        write_header(archive, device)
        number = 0
        for block in blocks:
            for start in range(0, len(block), CHUNK_SAMPLES):
                number += 1
                chunk = block[start : start + CHUNK_SAMPLES]
                archive.writestr(f"logic-1-{number}", chunk.tobytes())
    return path


def batch_sizes(count):
    return [min(BATCH_FRAMES, count - start) for start in range(0, count, BATCH_FRAMES)]


def clocked(bits, clock):
    """Return a row of samples for each row of bits. `clock` is the clock's levels during one bit.

    With the clock [0, 1], the bits [1, 0] give the samples [2, 3, 0, 1].
    """
    samples = bits[:, :, None] * DATA | np.array(clock, np.uint8)
    return samples.reshape(len(bits), -1)


def spi(path, count):
    """Write ten-byte AAT2400 writes of four random gray scales, at 2 MHz and 4 samples a bit."""

    def blocks():
        random = np.random.default_rng(0)
        for size in batch_sizes(count):
            gray_scales = random.integers(4, 4092, (size, 4)).astype("<u2")
            address = np.full(size, 0xB6)
            register = 0x40 + 16 * random.integers(0, 4, size)
            data = np.column_stack([address, register, gray_scales.view(np.uint8)])
            bits = np.unpackbits(data.astype(np.uint8), axis=1)
            idle = np.full((size, 8), CHIP_SELECT, np.uint8)
            margin = np.zeros((size, 2), np.uint8)
            yield np.hstack([idle, margin, clocked(bits, [0, 0, 1, 1]), margin]).ravel()
        yield np.full(8, CHIP_SELECT, np.uint8)

    return write_session(path, SPI_CHANNELS, "8 MHz", blocks())


def acknowledged_bits(data):
    """Return a row of bits for each row of bytes, with an ACK after each byte.

    Each row ends with one more 0, for the clock that prepares the STOP.
    """
    bits = np.unpackbits(data[:, :, None], axis=2)
    with_acks = np.pad(bits, ((0, 0), (0, 0), (0, 1))).reshape(len(data), -1)
    return np.pad(with_acks, ((0, 0), (0, 1)))


def i2c(path, count):
    """Write five-byte AAT1236 writes, at 333 kHz and 12 samples a bit."""

    def blocks():
        random = np.random.default_rng(0)
        for size in batch_sizes(count):
            data = np.tile(np.array([0x6C, 0, 0, 1, 0], np.uint8), (size, 1))
            data[:, 2] = random.integers(0, 256, size)
            data[:, 4] = random.integers(0, 32, size)
            idle = np.full((size, 10), CLOCK | DATA, np.uint8)
            start = np.full((size, 5), CLOCK, np.uint8)
            body = clocked(acknowledged_bits(data), [0] * 7 + [1] * 5)
            yield np.hstack([idle, start, body]).ravel()
        yield np.full(10, CLOCK | DATA, np.uint8)

    return write_session(path, I2C_CHANNELS, "4 MHz", blocks())


def front_panel(path, seconds, megahertz):
    """Write the start-up of examples/board, and then a write and a burst in each millisecond.

    The bits of a sample are the FRONT_PANEL_CHANNELS. `megahertz` is a multiple of 4.
    """
    key_en, panel_en, avdd, vgh, vgl, backlight = (1 << bit for bit in range(2, 8))
    samples_per_millisecond = 4000  # At 4 MHz. A higher rate repeats each sample.

    def blocks():
        random = np.random.default_rng(0)
        levels = CLOCK | DATA
        for line in (0, panel_en, avdd, vgh, vgl, key_en):
            levels |= line
            yield np.full(10 * samples_per_millisecond, levels, np.uint8)
        for _ in range(seconds):
            data = np.tile(np.array([0x6C, 0, 0, 1, 0x1F], np.uint8), (1000, 1))
            data[:, 2] = random.integers(0, 256, 1000)
            body = clocked(acknowledged_bits(data), [0] * 7 + [1] * 5)
            samples = np.full((1000, samples_per_millisecond), CLOCK | DATA, np.uint8)
            samples[:, 10:15] = CLOCK  # The START.
            samples[:, 15 : 15 + body.shape[1]] = body
            # Each edge of a burst takes 16 samples, and the first 8 of them are low.
            codes = random.integers(1, 33, (1000, 1))
            edge, place = np.divmod(np.arange(samples_per_millisecond), 16)
            is_high = (edge >= codes) | (place >= 8)
            samples |= levels & ~(CLOCK | DATA)
            samples[is_high] |= backlight
            yield samples.ravel()

    repeated = (np.repeat(block, megahertz // 4) for block in blocks())
    return write_session(path, FRONT_PANEL_CHANNELS, f"{megahertz} MHz", repeated)


def s2cwire(path, count):
    """Write random codes in pulses of 2 us, each with 520 us to latch, at 4 MHz."""

    def blocks():
        random = np.random.default_rng(0)
        yield np.zeros(2100, np.uint8)
        for size in batch_sizes(count):
            codes = random.integers(1, 33, size)
            # Low and high phases alternate, and each burst's last high phase is the long one.
            lengths = np.full(2 * codes.sum(), 8)
            lengths[2 * np.cumsum(codes) - 1] = 2080
            levels = (np.arange(len(lengths)) % 2).astype(np.uint8)
            yield np.repeat(levels, lengths)

    return write_session(path, ["EN"], "4 MHz", blocks())


def endless(path, bus, edges):
    """Write one frame of about so many edges: I2C with no STOP, or SPI with its CS tied low."""
    if bus == "i2c":
        channels = I2C_CHANNELS
        opening = [CLOCK | DATA] * 8 + [CLOCK] * 4  # An idle bus, and a START.
    else:
        channels = SPI_CHANNELS
        opening = [0] * 8
    block_bytes = 100_000
    block_edges = 2_250_000  # Each of a byte's 9 bits has 2 clock edges and half a data edge.

    def blocks():
        random = np.random.default_rng(0)
        yield np.array(opening, np.uint8)
        for _ in range(edges // block_edges + 1):
            bits = random.integers(0, 2, (block_bytes, 9), np.uint8)
            bits[:, 8] = 0  # The ACK.
            yield clocked(bits, [0, 0, 0, 1, 1]).ravel()

    return write_session(path, channels, "500 kHz", blocks())


def sloped_volts(levels):
    """Return logic levels as 0 V and 3.3 V, with edges that take five samples."""
    return np.convolve(np.pad(levels, 2, "edge"), np.full(5, 0.66), "valid")


def i2c_volts(samples):
    """Yield blocks of SCL and SDA in volts: one AAT1236 write after another, noisy, at 20 MHz."""
    [bits] = acknowledged_bits(np.array([[0x6C, 0x00, 0x4B]], np.uint8))
    clock = np.repeat([0, 1], [34, 26])
    sda = np.concatenate([np.ones(60), np.zeros(40), np.repeat(bits, len(clock)), np.ones(10)])
    scl = np.concatenate([np.ones(90), np.tile(clock, len(bits)), np.ones(20)])
    frame = np.array([sloped_volts(scl), sloped_volts(sda)])
    block = np.tile(frame, 500)
    random = np.random.default_rng(0)
    for start in range(0, samples, block.shape[1]):
        volts = block[:, : samples - start]
        yield volts + random.normal(0, 0.01, volts.shape)


def scope_table(path, rows):
    """Write `i2c_volts` as an oscilloscope's CSV file."""
    format_row = "{:.8e},{:.4e},{:.4e}\n".format
    with path.open("w") as file:
        file.write("Time,SCL,SDA\n")
        start = 0
        for scl, sda in i2c_volts(rows):
            times = np.arange(start, start + len(scl)) * 50e-9
            file.writelines(map(format_row, times.tolist(), scl.tolist(), sda.tolist()))
            start += len(scl)
    return path


def analog_session(path, samples):
    """Write `i2c_volts` as a sigrok session with two analog channels."""
    with zipfile.ZipFile(path, "w") as archive:
        write_header(archive, "samplerate=20 MHz\ntotal analog=2\nanalog1=SCL\nanalog2=SDA\n")
        for number, volts in enumerate(i2c_volts(samples), 1):
            for channel, line in enumerate(volts, 1):
                archive.writestr(f"analog-1-{channel}-{number}", line.astype("<f4").tobytes())
    return path
