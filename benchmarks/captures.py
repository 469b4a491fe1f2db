"""Synthetic soak captures for the benchmarks, written straight as samples."""

import zipfile

import numpy as np

CHUNK = 4 << 20
I2C_FRAME_SAMPLES = 1790


def write_session(path, names, rate, blocks):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        probes = "".join(f"probe{number}={name}\n" for number, name in enumerate(names, 1))
        archive.writestr("version", "2")
        device = f"capturefile=logic-1\ntotal probes={len(names)}\nsamplerate={rate}\n{probes}unitsize=1\n"
        archive.writestr("metadata", f"[global]\nsynthetic=yes\n[device 1]\n{device}")
        chunks = (
            block[start : start + CHUNK]
            for block in blocks
            for start in range(0, len(block), CHUNK)
        )
        for number, chunk in enumerate(chunks, 1):
            archive.writestr(f"logic-1-{number}", chunk.tobytes())
    return path


def batches(count):
    random = np.random.default_rng(0)
    return ((random, min(10_000, count - start)) for start in range(0, count, 10_000))


def spi_samples(count):
    """Ten-byte AAT2400 writes of four random gray scales, at 2 MHz and 4 samples a bit. SCLK, SDI, CSB."""
    for random, size in batches(count):
        words = random.integers(4, 4092, (size, 4))
        data = np.column_stack(
            [
                np.full(size, 0xB6),
                0x40 + 16 * random.integers(0, 4, size),
                words.astype("<u2").view(np.uint8),
            ]
        )
        bits = np.unpackbits(data.astype(np.uint8), axis=1)
        body = (bits[:, :, None] * 2 | np.array([0, 0, 1, 1], np.uint8)).reshape(size, -1)
        yield np.hstack(
            [
                np.full((size, 8), 4, np.uint8),
                np.zeros((size, 2), np.uint8),
                body,
                np.zeros((size, 2), np.uint8),
            ]
        ).ravel()
    yield np.full(8, 4, np.uint8)


def spi(path, count):
    return write_session(path, ["SCLK", "SDI", "CSB"], "8 MHz", spi_samples(count))


def i2c(path, count):
    """Five-byte AAT1236 writes, at 333 kHz and 12 samples a bit."""

    def blocks():
        clock = np.array([0] * 7 + [1] * 5, np.uint8)
        for random, size in batches(count):
            data = np.tile(np.array([0x6C, 0, 0, 1, 0], np.uint8), (size, 1))
            data[:, 2], data[:, 4] = random.integers(0, 256, size), random.integers(0, 32, size)
            bits = np.pad(
                np.unpackbits(data[:, :, None], axis=2), ((0, 0), (0, 0), (0, 1))
            ).reshape(size, -1)
            body = (np.pad(bits, ((0, 0), (0, 1)))[:, :, None] * 2 | clock).reshape(size, -1)
            yield np.hstack(
                [np.full((size, 10), 3, np.uint8), np.full((size, 5), 1, np.uint8), body]
            ).ravel()
        yield np.full(10, 3, np.uint8)

    return write_session(path, ["SCL", "SDA"], "4 MHz", blocks())


def s2cwire(path, count):
    """Random codes in pulses of 2 us, each with 520 us to latch, at 4 MHz."""

    def blocks():
        yield np.zeros(2100, np.uint8)
        for random, size in batches(count):
            codes = random.integers(1, 33, size)
            lengths = np.full(2 * codes.sum(), 8)
            lengths[2 * np.cumsum(codes) - 1] = 2080
            yield np.repeat((np.arange(len(lengths)) & 1).astype(np.uint8), lengths)

    return write_session(path, ["EN"], "4 MHz", blocks())


def endless(path, bus, edges):
    """One frame with so many edges: an I2C read that never stops, or SPI with its select tied low."""

    def blocks():
        yield np.array([3] * 8 + [1] * 4 if bus == "i2c" else [0] * 8, np.uint8)
        random = np.random.default_rng(0)
        for _ in range(edges // 2_250_000 + 1):
            bits = random.integers(0, 2, (100_000, 9), np.uint8)
            bits[:, 8] = 0
            yield (bits.reshape(-1, 1) * 2 | np.array([0, 0, 0, 1, 1], np.uint8)).ravel()

    return write_session(
        path, ["SCL", "SDA"] if bus == "i2c" else ["SCLK", "SDI", "CSB"], "500 kHz", blocks()
    )


def i2c_volts(rows):
    """SCL and SDA of one AAT1236 write after another at 20 MHz, with slopes and noise, in blocks."""
    bits = np.pad(
        np.unpackbits(np.array([[0x6C], [0], [0x4B]], np.uint8), axis=1), ((0, 0), (0, 1))
    ).ravel()
    sda = np.concatenate(
        [np.ones(60), np.zeros(40), np.repeat(np.append(bits, 0), 60), np.ones(10)]
    )
    scl = np.concatenate([np.ones(90), np.tile(np.repeat([0, 1], [34, 26]), 28), np.ones(20)])
    frame = np.array(
        [np.convolve(np.pad(line, 2, "edge"), np.full(5, 0.66), "valid") for line in (scl, sda)]
    )
    random = np.random.default_rng(0)
    for start in range(0, rows, 500 * frame.shape[1]):
        volts = np.tile(frame, 500)[:, : rows - start]
        yield volts + random.normal(0, 0.01, volts.shape)


def scope_table(path, rows):
    with path.open("w") as file:
        file.write("Time,SCL,SDA\n")
        start = 0
        for volts in i2c_volts(rows):
            times = np.arange(start, start := start + volts.shape[1]) * 50e-9
            file.writelines(map("{:.8e},{:.4e},{:.4e}\n".format, times.tolist(), *volts.tolist()))
    return path


def analog_session(path, samples):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("version", "2")
        device = "samplerate=20 MHz\ntotal analog=2\nanalog1=SCL\nanalog2=SDA\n"
        archive.writestr("metadata", f"[global]\nsynthetic=yes\n[device 1]\n{device}")
        for number, volts in enumerate(i2c_volts(samples), 1):
            for channel, line in enumerate(volts, 1):
                archive.writestr(f"analog-1-{channel}-{number}", line.astype("<f4").tobytes())
    return path
