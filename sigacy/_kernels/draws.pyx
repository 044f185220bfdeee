# Participants and their outcomes, as [participant, trial], for trials first, first + 1, ...

cdef inline double to_uniform(uint64_t word) noexcept nogil:
    """Strictly between 0 and 1: 52 random bits under the exponent of 1, less a little under 1."""
    cdef double value
    word = (word >> 12) | 0x3FF0000000000000ULL
    memcpy(&value, &word, 8)
    return value - 0.99999999999999988898


def draw_uniform(const uint64_t[::1] key, uint64_t first, double[:, ::1] out):
    cdef Py_ssize_t i, t, trials = out.shape[1]
    cdef Scratch scratch = Scratch()
    cdef Tiles tiles
    new_tiles(&tiles, scratch, trials, 64)
    cdef const uint64_t *words
    cdef double *row
    with nogil:
        open_tiles(&tiles, &key[0], first, trials, 0)
        for i in range(out.shape[0]):
            words, row = <const uint64_t *>next_row(&tiles), &out[i, 0]
            for t in range(trials):
                row[t] = to_uniform(words[t])


def draw_strata(const uint64_t[::1] key, uint64_t first, population, int32_t[:, ::1] out):
    """Invert the distribution function at a 63-bit number. Its first 16 bits nearly always settle the stratum, and
    the rest are drawn only when they do not."""
    cdef const uint64_t[::1] upper = population.upper
    cdef const int32_t[::1] table = population.guide
    cdef const int32_t *guide = &table[0]
    cdef Py_ssize_t i, t, step, trials = out.shape[1], last = upper.shape[0] - 1
    cdef Scratch scratch = Scratch()
    cdef Tiles tiles
    new_tiles(&tiles, scratch, trials, 16)
    cdef const uint16_t *heads
    cdef uint64_t u
    cdef int32_t stratum
    cdef int32_t *row
    with nogil:
        open_tiles(&tiles, &key[0], first, trials, 0)
        for i in range(out.shape[0]):
            heads, row = <const uint16_t *>next_row(&tiles), &out[i, 0]
            for t in range(trials):
                stratum = guide[heads[t]]
                if unlikely(stratum < 0):
                    stratum, step = ~stratum, 1
                    u = (<uint64_t>heads[t] << 47) | (spare_word(&key[0], first + t, i, 0) >> 17)
                    while u >= upper[stratum]:  # gallop, since very many rare strata can share a head
                        step = 2 * step if stratum + 2 * step <= last and u >= upper[stratum + 2 * step - 1] else 1
                        stratum += step
                row[t] = stratum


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


cdef inline double layer_point(uint64_t word) noexcept nogil:
    """The low byte picks a layer and the high bits a signed point across it."""
    return (<double><int64_t>(word >> 11) - 4503599627370495.5) * 2.220446049250313e-16 * layer_width[word & 255]


cdef double finish_normal(uint64_t word, const uint64_t *key, uint64_t trial, uint64_t participant) noexcept nogil:
    """The rare points outside a layer's core, which need further random numbers."""
    cdef uint64_t used = 0
    cdef int layer
    cdef double x, excess, height
    while True:
        layer = word & 255
        x = layer_point(word)
        if fabs(x) < layer_width[layer + 1]:
            return x
        while True:
            height = to_uniform(spare_word(key, trial, participant, used))
            word = spare_word(key, trial, participant, used + 1)
            used += 2
            if layer:
                break
            excess = -log(to_uniform(word)) / TAIL_START
            if -2 * log(height) > excess * excess:
                return TAIL_START + excess if x > 0 else -TAIL_START - excess
        if layer_floor[layer] + height * (layer_floor[layer + 1] - layer_floor[layer]) < exp(-0.5 * x * x):
            return x


def draw_normal(const uint64_t[::1] key, uint64_t first, double sd, double[:, ::1] out):
    cdef Py_ssize_t i, t, trials = out.shape[1]
    cdef Scratch scratch = Scratch()
    cdef Tiles tiles
    new_tiles(&tiles, scratch, trials, 64)
    cdef const uint64_t *words
    cdef double *row
    cdef double x
    with nogil:
        open_tiles(&tiles, &key[0], first, trials, 0)
        for i in range(out.shape[0]):
            words, row = <const uint64_t *>next_row(&tiles), &out[i, 0]
            for t in range(trials):
                x = layer_point(words[t])
                if unlikely(fabs(x) >= layer_width[(words[t] & 255) + 1]):
                    x = finish_normal(words[t], &key[0], first + t, i)
                row[t] = sd * x


def respond(
    const int32_t[:, ::1] strata, const uint8_t[:, ::1] arms, const double[:, :, ::1] means, bint binary,
    double[:, :, ::1] out,
):
    """Outcomes for each effect from means[effect, stratum, arm]: draw < mean if binary, else mean + draw.

    The draws come in the last effect's part of ``out``, which spares the cache an array.
    """
    cdef Py_ssize_t i, effect, t, trials = strata.shape[1]
    cdef Scratch scratch = Scratch()
    cdef int32_t *cell = <int32_t *>scratch.take(4 * trials)
    cdef double *mean = <double *>scratch.take(8 * trials)
    cdef const double *table
    cdef const double *draw
    cdef const int32_t *stratum
    cdef const uint8_t *arm
    cdef double *row
    with nogil:
        for i in range(strata.shape[0]):
            draw, stratum, arm = &out[out.shape[0] - 1, i, 0], &strata[i, 0], &arms[i, 0]
            for t in range(trials):
                cell[t] = 2 * stratum[t] + arm[t]
            for effect in range(means.shape[0]):
                table, row = &means[effect, 0, 0], &out[effect, i, 0]
                for t in range(trials):
                    mean[t] = table[cell[t]]
                if binary:
                    for t in range(trials):
                        row[t] = 1.0 if draw[t] < mean[t] else 0.0
                else:
                    for t in range(trials):
                        row[t] = draw[t] + mean[t]


def number_groups(const int32_t[:, :] strata, int32_t[:, :] groups, int32_t[:, :] group_strata):
    """Number the strata that each trial meets in order of arrival, so that later work need not visit the others."""
    cdef Py_ssize_t t, i, slot, size = 4, n = strata.shape[0]
    cdef int32_t found
    while size < 4 * n:
        size *= 2
    cdef Scratch scratch = Scratch()
    cdef int32_t *table = <int32_t *>scratch.take(4 * size)
    cdef int32_t *met = <int32_t *>scratch.take(4 * n)
    with nogil:
        for t in range(strata.shape[1]):
            memset(table, 255, 4 * size)
            found = 0
            for i in range(n):
                slot = mix(strata[i, t]) & (size - 1)
                while table[slot] >= 0 and met[table[slot]] != strata[i, t]:
                    slot = (slot + 1) & (size - 1)
                if table[slot] < 0:
                    table[slot], met[found] = found, strata[i, t]
                    found += 1
                groups[i, t] = table[slot]
            for i in range(group_strata.shape[0]):
                group_strata[i, t] = met[i] if i < found else 0
