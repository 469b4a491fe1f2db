"""I2C, SPI, S²Cwire and PWM: from waveforms to frames, and from frames to waveforms.

A capture arrives as a stream of pieces, each a `Trace` that holds the edges of every line in
integer ticks. A decoder's `feed` takes one piece and yields the frames that end in it, and its
`finish` yields the frame that the end of the capture cuts off. Frames come in batches, with one
numpy array for each property. Decoders measure timing as `Readings`, but `hil.verdict` judges it.

Two idioms recur. For a line with `initial = 1` and `edges = [10, 20, 30]`:

    np.searchsorted(edges, 25) == 2     the number of edges before tick 25
    (2 + initial) & 1 == 1              the level after two edges, because each edge toggles it
"""
