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


cdef uint64_t *first_words(const uint64_t *key, uint64_t index, bits *room, Py_ssize_t count) noexcept nogil:
    """The first words of a stream, written to room for count + 7 of them."""
    cdef Stream stream
    open_stream(&stream, key, index, 0)
    draw_into(&stream, room, (count + 7) // 8)
    return <uint64_t *>room
