# Random streams. A stream is eight SFC64 generators (Doty-Humphrey; NumPy ships the same one) side by side, so one
# "draw" is eight 64-bit words, 512 bits, whatever the vector width. A draw is held in PARTS native vectors.
#
# A stream is addressed by a key of three words, an index and a substream, such as a trial and one of its sheaves of
# paths. It is always read from its start, so no result depends on who computes it, or in what order.

cdef enum:
    DRAW_BYTES = DRAW_WORDS * sizeof(uint64_t)
    WARM_UP_DRAWS = 12  # thrown away after seeding, as NumPy does
    SFC_RIGHT_SHIFT = 11
    SFC_LEFT_SHIFT = 3
    SFC_ROTATION = 24
    PARTICIPANT_BITS = 20  # of the address of a spare word

cdef extern from * nogil:
    # The constants of SplitMix64 (Steele, Lea and Flood). They are too large for an enum.
    const uint64_t SPLITMIX_INCREMENT "0x9E3779B97F4A7C15ULL"
    const uint64_t SPLITMIX_FIRST_MULTIPLIER "0xBF58476D1CE4E5B9ULL"
    const uint64_t SPLITMIX_SECOND_MULTIPLIER "0x94D049BB133111EBULL"


cdef struct Generators:
    # The state of SFC64, for one generator in each lane.
    bits a
    bits b
    bits c
    bits counter


cdef struct Stream:
    Generators parts[PARTS]


cdef inline void next_words(Generators *state, bits *words) noexcept nogil:
    """One step of SFC64 in each lane."""
    cdef bits value = state.a + state.b + state.counter
    state.counter = state.counter + all_bits(1)
    state.a = state.b ^ (state.b >> <int>SFC_RIGHT_SHIFT)
    state.b = state.c + (state.c << <int>SFC_LEFT_SHIFT)
    state.c = ((state.c << <int>SFC_ROTATION) | (state.c >> (64 - <int>SFC_ROTATION))) + value
    words[0] = value


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    """SplitMix64's output function: a bijection in which every bit of x moves every bit of the result."""
    x = (x ^ (x >> 30)) * SPLITMIX_FIRST_MULTIPLIER
    x = (x ^ (x >> 27)) * SPLITMIX_SECOND_MULTIPLIER
    return x ^ (x >> 31)


cdef inline void next_draws(Stream *stream, Py_ssize_t draws, bits *out) noexcept nogil:
    """Write the stream's next draws to out[draw, part]."""
    cdef Generators state
    cdef Py_ssize_t part, draw
    for part in range(PARTS):
        state = stream.parts[part]
        for draw in range(draws):
            next_words(&state, out + draw * PARTS + part)
        stream.parts[part] = state


cdef void open_stream(Stream *stream, const uint64_t *key, uint64_t index, uint64_t substream) noexcept nogil:
    """Seed the eight generators from the stream's address. Under one key, no two addresses share a seed."""
    cdef uint64_t a = scramble(key[0] + index)
    cdef uint64_t b[DRAW_WORDS]
    cdef uint64_t c[DRAW_WORDS]
    cdef bits discarded[WARM_UP_DRAWS * PARTS]
    cdef int generator, part
    for generator in range(DRAW_WORDS):
        b[generator] = scramble((key[1] + DRAW_WORDS * substream + generator) ^ a)
        c[generator] = scramble(key[2] + b[generator])
    for part in range(PARTS):
        stream.parts[part].a = all_bits(a)
        memcpy(&stream.parts[part].b, b + part * WORDS, sizeof(bits))
        memcpy(&stream.parts[part].c, c + part * WORDS, sizeof(bits))
        stream.parts[part].counter = all_bits(1)
    next_draws(stream, WARM_UP_DRAWS, discarded)


# Simulated trials share a stream in tiles: trial t reads the stream whose index is t // TILE. For each participant
# in turn, the stream gives one number of 16, 32 or 64 bits to each trial of the tile. A smaller trial is therefore the
# start of a larger one.

cdef enum:
    TILE = 32


cdef struct Tiles:
    # The streams of a range of trials, which may start and end within a tile.
    Stream *streams
    bits *numbers  # [tile, trial of the tile]: the present participant's
    Py_ssize_t tile_count
    Py_ssize_t skipped  # trials of the first tile that come before the range


cdef int new_tiles(Tiles *tiles, Scratch scratch, Py_ssize_t trials) except -1:
    """Room for any range of up to so many trials. Numbers past the range may be read, and mean nothing."""
    cdef Py_ssize_t most_tiles = pieces(trials, TILE) + 1
    tiles.streams = <Stream *>scratch.take(sizeof(Stream) * most_tiles)
    tiles.numbers = <bits *>scratch.take_zeros(sizeof(uint64_t) * TILE * most_tiles)
    return 0


cdef void open_tiles(
    Tiles *tiles, const uint64_t *key, uint64_t first_trial, Py_ssize_t trials, int substream
) noexcept nogil:
    cdef Py_ssize_t tile
    tiles.skipped = first_trial % TILE
    tiles.tile_count = pieces(tiles.skipped + trials, TILE)
    for tile in range(tiles.tile_count):
        open_stream(tiles.streams + tile, key, first_trial // TILE + tile, substream)


cdef inline const void *next_numbers(Tiles *tiles, Py_ssize_t bytes_each) noexcept nogil:
    """The next participant's random number in each trial of the range. ``bytes_each`` is 2, 4 or 8."""
    cdef Stream *streams = tiles.streams
    cdef bits *numbers = tiles.numbers
    cdef Py_ssize_t tile, draws = TILE * bytes_each // DRAW_BYTES
    for tile in range(tiles.tile_count):
        next_draws(streams + tile, draws, numbers + tile * draws * PARTS)
    return <const char *>numbers + tiles.skipped * bytes_each


cdef inline uint64_t spare_word(const uint64_t *key, uint64_t trial, uint64_t participant, uint64_t k) noexcept nogil:
    """Word k of one participant's own SplitMix64 sequence, for the rare case that needs more than their one number.

    The trial and the participant share one word of address, so n must be below 2^PARTICIPANT_BITS. Past that,
    participants of different trials would get the same words. _limits.PARTICIPANTS is well within it.
    """
    cdef uint64_t start = scramble(key[2] ^ (trial << <int>PARTICIPANT_BITS) ^ participant)
    return scramble(start + (k + 1) * SPLITMIX_INCREMENT)
