# Participants and their outcomes. Row t of every output comes from the stream of trial first + t, read in
# enrolment order, so a smaller trial is the start of a larger one.

cdef inline double to_uniform(uint64_t word) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<double><int64_t>(word >> 12) + 0.5) * 2.220446049250313e-16


def draw_uniform(const uint64_t[::1] key, uint64_t first, double[:, ::1] out):
    cdef Py_ssize_t t, i, n = out.shape[1]
    cdef Scratch scratch = Scratch()
    cdef bits *room = <bits *>scratch.take(8 * (n + 7))
    cdef const uint64_t *words
    cdef double *row
    with nogil:
        for t in range(out.shape[0]):
            words = first_words(&key[0], first + t, room, n)
            row = &out[t, 0]
            for i in range(n):
                row[i] = to_uniform(words[i])


def draw_strata(const uint64_t[::1] key, uint64_t first, population, int32_t[:, ::1] out):
    """Invert the distribution function. The guide table starts the search at, or just below, its answer."""
    cdef const uint64_t[::1] upper = population.upper
    cdef const int32_t[::1] guide = population.guide
    cdef int shift = population.shift
    cdef Py_ssize_t t, i, stratum, n = out.shape[1]
    cdef Scratch scratch = Scratch()
    cdef bits *room = <bits *>scratch.take(8 * (n + 7))
    cdef const uint64_t *words
    cdef uint64_t u
    cdef int32_t *row
    with nogil:
        for t in range(out.shape[0]):
            words = first_words(&key[0], first + t, room, n)
            row = &out[t, 0]
            for i in range(n):
                u = words[i] >> 1
                stratum = guide[u >> shift]
                while u >= upper[stratum]:
                    stratum += 1
                row[i] = stratum


# The ziggurat of Marsaglia and Tsang covers the normal density with 256 layers of equal area.
cdef double TAIL_START = 3.6541528853610088
cdef double layer_width[257]
cdef double layer_floor[257]


cdef void build_ziggurat() noexcept:
    cdef double height = exp(-0.5 * TAIL_START * TAIL_START)
    cdef double area = TAIL_START * height + 1.2533141373155003 * erfc(TAIL_START / sqrt(2.0))
    cdef int k
    layer_width[0] = area / height
    for k in range(1, 256):
        layer_floor[k] = height
        layer_width[k] = sqrt(-2 * log(height))
        height += area / layer_width[k]
    layer_width[256] = 0
    layer_floor[256] = 1


build_ziggurat()


cdef struct Reader:
    Stream stream
    bits buffer[PARTS]
    int position


cdef inline uint64_t next_word(Reader *reader) noexcept nogil:
    if reader.position == 8:
        draw_into(&reader.stream, reader.buffer, 1)
        reader.position = 0
    reader.position += 1
    return (<uint64_t *>reader.buffer)[reader.position - 1]


cdef inline double layer_point(uint64_t word) noexcept nogil:
    """The low byte picks a layer and the high bits a signed point across it."""
    return (<double><int64_t>(word >> 11) - 4503599627370495.5) * 2.220446049250313e-16 * layer_width[word & 255]


cdef double finish_normal(uint64_t word, Reader *spare) noexcept nogil:
    """The rare points outside a layer's core, which need further random numbers."""
    cdef int layer
    cdef double x, excess, height
    while True:
        layer = word & 255
        x = layer_point(word)
        if fabs(x) < layer_width[layer + 1]:
            return x
        while layer == 0:
            excess = -log(to_uniform(next_word(spare))) / TAIL_START
            if -2 * log(to_uniform(next_word(spare))) > excess * excess:
                return TAIL_START + excess if x > 0 else -TAIL_START - excess
        height = layer_floor[layer] + to_uniform(next_word(spare)) * (layer_floor[layer + 1] - layer_floor[layer])
        if height < exp(-0.5 * x * x):
            return x
        word = next_word(spare)


def draw_normal(const uint64_t[::1] key, uint64_t first, double sd, double[:, ::1] out):
    cdef Py_ssize_t t, i, n = out.shape[1]
    cdef Scratch scratch = Scratch()
    cdef bits *room = <bits *>scratch.take(8 * (n + 7))
    cdef Reader *spare = <Reader *>scratch.take(sizeof(Reader))
    cdef const uint64_t *words
    cdef double *row
    cdef double x
    with nogil:
        for t in range(out.shape[0]):
            words = first_words(&key[0], first + t, room, n)
            open_stream(&spare.stream, &key[0], first + t, 1)
            spare.position = 8
            row = &out[t, 0]
            for i in range(n):
                x = layer_point(words[i])
                if fabs(x) >= layer_width[(words[i] & 255) + 1]:
                    x = finish_normal(words[i], spare)
                row[i] = sd * x


def respond(
    const double[:, ::1] draws, const int32_t[:, ::1] strata, const uint8_t[:, ::1] arms,
    const double[:, :, ::1] means, bint binary, double[:, :, ::1] out,
):
    """Outcomes for each effect from means[effect, stratum, arm]: draw < mean if binary, else mean + draw."""
    cdef Py_ssize_t t, effect, i, n = draws.shape[1]
    cdef const double *mean
    cdef const double *draw
    cdef const int32_t *stratum
    cdef const uint8_t *arm
    cdef double *row
    cdef double[2] indicator = [0, 1]  # looked up, lest the compiler make an unpredictable branch of it
    with nogil:
        for t in range(draws.shape[0]):
            draw, stratum, arm = &draws[t, 0], &strata[t, 0], &arms[t, 0]
            for effect in range(means.shape[0]):
                mean, row = &means[effect, 0, 0], &out[effect, t, 0]
                if binary:
                    for i in range(n):
                        row[i] = indicator[draw[i] < mean[2 * stratum[i] + arm[i]]]
                else:
                    for i in range(n):
                        row[i] = draw[i] + mean[2 * stratum[i] + arm[i]]


def number_groups(const int32_t[:, ::1] strata, int32_t[:, ::1] groups, int32_t[:, ::1] group_strata):
    """Number the strata that each trial meets in order of arrival, so that later work need not visit the others."""
    cdef Py_ssize_t t, i, slot, size = 4, n = strata.shape[1]
    cdef int32_t found
    while size < 4 * n:
        size *= 2
    cdef Scratch scratch = Scratch()
    cdef int32_t *table = <int32_t *>scratch.take(4 * size)
    with nogil:
        for t in range(strata.shape[0]):
            memset(table, 255, 4 * size)
            memset(&group_strata[t, 0], 0, 4 * group_strata.shape[1])
            found = 0
            for i in range(n):
                slot = mix(strata[t, i]) & (size - 1)
                while table[slot] >= 0 and group_strata[t, table[slot]] != strata[t, i]:
                    slot = (slot + 1) & (size - 1)
                if table[slot] < 0:
                    table[slot] = found
                    group_strata[t, found] = strata[t, i]
                    found += 1
                groups[t, i] = table[slot]
