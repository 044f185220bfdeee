# Random streams. A stream is eight SFC64 generators (Doty-Humphrey; NumPy ships the same one) side by side, so
# one draw is 512 bits whatever the vector width. A stream is addressed by a key and two numbers, such as a trial
# and a block of paths, and is read from its start: no result depends on who computes it, or in what order.

cdef struct Generator:
    bits a
    bits b
    bits c
    bits counter


cdef struct Stream:
    Generator parts[PARTS]


cdef inline void advance(Generator *g, bits *out) noexcept nogil:
    cdef bits value = g.a + g.b + g.counter
    g.counter = g.counter + all_bits(1)
    g.a = g.b ^ (g.b >> 11)
    g.b = g.c + (g.c << 3)
    g.c = ((g.c << 24) | (g.c >> 40)) + value
    out[0] = value


cdef inline uint64_t mix(uint64_t x) noexcept nogil:
    """SplitMix64's output function: a bijection in which every bit of x moves every bit of the result."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline void draw_into(Stream *stream, bits *out, Py_ssize_t draws) noexcept nogil:
    cdef Generator g
    cdef Py_ssize_t part, k
    for part in range(PARTS):
        g = stream.parts[part]
        for k in range(draws):
            advance(&g, out + k * PARTS + part)
        stream.parts[part] = g


cdef void open_stream(Stream *stream, const uint64_t *key, uint64_t index, uint64_t block) noexcept nogil:
    cdef uint64_t a = mix(key[0] + index)
    cdef uint64_t b[8]
    cdef uint64_t c[8]
    cdef bits warm_up[12 * PARTS]
    cdef int lane, part
    for lane in range(8):
        b[lane] = mix((key[1] + 8 * block + lane) ^ a)
        c[lane] = mix(key[2] + b[lane])
    for part in range(PARTS):
        stream.parts[part].a = all_bits(a)
        memcpy(&stream.parts[part].b, b + part * WORDS, sizeof(bits))
        memcpy(&stream.parts[part].c, c + part * WORDS, sizeof(bits))
        stream.parts[part].counter = all_bits(1)
    draw_into(stream, warm_up, 12)


# Simulated trials share a stream in tiles of 32. At each participant the tile reads 16, 32 or 64 bits for each of
# its trials, so a smaller trial is the start of a larger one.

cdef enum:
    TILE = 32


cdef struct Tiles:
    Stream *streams
    bits *row
    Py_ssize_t count
    Py_ssize_t draws  # for each tile and participant
    Py_ssize_t skipped  # bytes of the row that belong to trials before the first


cdef int new_tiles(Tiles *tiles, Scratch scratch, Py_ssize_t trials, int bits_each) except -1:
    tiles.draws = bits_each // 16
    tiles.streams = <Stream *>scratch.take(sizeof(Stream) * (trials // TILE + 2))
    tiles.row = <bits *>scratch.take(64 * tiles.draws * (trials // TILE + 2))
    memset(tiles.row, 0, 64 * tiles.draws * (trials // TILE + 2))
    return 0


cdef void open_tiles(Tiles *tiles, const uint64_t *key, uint64_t first, Py_ssize_t trials, int block) noexcept nogil:
    cdef Py_ssize_t k
    tiles.count = (first % TILE + trials + TILE - 1) // TILE
    tiles.skipped = first % TILE * 2 * tiles.draws
    for k in range(tiles.count):
        open_stream(tiles.streams + k, key, first // TILE + k, block)


cdef inline const void *next_row(Tiles *tiles) noexcept nogil:
    """The next participant's random number in each trial."""
    cdef Stream *streams = tiles.streams
    cdef bits *row = tiles.row
    cdef Py_ssize_t k, draws = tiles.draws
    for k in range(tiles.count):
        draw_into(streams + k, row + k * draws * PARTS, draws)
    return <const char *>row + tiles.skipped


cdef inline uint64_t spare_word(const uint64_t *key, uint64_t trial, uint64_t participant, uint64_t k) noexcept nogil:
    """Word k of the SplitMix64 sequence of one participant, for the rare draw that needs more than its share."""
    return mix(mix(key[2] ^ (trial << 20) ^ participant) + (k + 1) * 0x9E3779B97F4A7C15ULL)
