# Random participants and their outcomes.
#
# Each draw_ kernel fills out[participant, trial] for the trials first, first + 1, ..., from the streams of ``key``.
# An entry depends on the key, its trial and its participant alone, and not on the shape of ``out``.

cdef enum:
    FRACTION_BITS = 52  # of a float64
    # A stratum comes from a 63-bit number: a head from the stream, and a tail from a spare word if it is needed.
    HEAD_BITS = 16
    TAIL_BITS = 63 - HEAD_BITS
    FEW_STRATA = 2048  # up to here, at most one head in 32 needs a tail
    LAYERS = 256  # of the ziggurat

cdef extern from * nogil:
    const uint64_t BITS_OF_ONE "0x3FF0000000000000ULL"  # 1.0 as a float64
    const double TWO_TO_52 "4503599627370496.0"
    const double ROOT_HALF_PI "1.2533141373155003"
    const double NORMAL_TAIL_START "3.6541528853610088"  # the value at which 256 layers end at the density's peak


cdef inline double from_bits(uint64_t word) noexcept nogil:
    cdef double x
    memcpy(&x, &word, sizeof(double))
    return x


cdef inline double to_uniform(uint64_t word) noexcept nogil:
    """(k + 1/2) / 2^52, where k is the word's top 52 bits. It is strictly between 0 and 1.

    Written as the fraction of a float64 with the exponent of 1, those bits make 1 + k / 2^52 with no conversion.
    """
    cdef double from_one_to_two = from_bits(BITS_OF_ONE | (word >> (64 - FRACTION_BITS)))
    return from_one_to_two - (1 - 0.5 / TWO_TO_52)


def draw_uniform(const uint64_t[::1] key, uint64_t first, double[:, ::1] out):
    """Fill out[participant, trial] with uniform numbers, strictly between 0 and 1, for the trials from ``first`` on."""
    cdef Py_ssize_t i, t, trials = out.shape[1]
    cdef Scratch scratch = Scratch()
    cdef Tiles tiles
    new_tiles(&tiles, scratch, trials)
    cdef const uint64_t *words
    cdef double *row
    with nogil:
        open_tiles(&tiles, &key[0], first, trials, 0)
        for i in range(out.shape[0]):
            words, row = <const uint64_t *>next_numbers(&tiles, sizeof(uint64_t)), &out[i, 0]
            for t in range(trials):
                row[t] = to_uniform(words[t])


cdef inline int32_t finish_stratum(
    const uint64_t *upper, Py_ssize_t stratum_count, int32_t stratum, uint64_t head, uint64_t spare
) noexcept nogil:
    """The first stratum, from the given one on, whose upper limit is above the number made of a head and a spare word.

    It is nearly always that one or the next. But very many rare strata can share a head, so the stride doubles for as
    long as that does not overshoot.
    """
    cdef uint64_t number = (head << <int>TAIL_BITS) | (spare >> (64 - TAIL_BITS))
    cdef int32_t stride = 1
    stratum += number >= upper[stratum]
    while number >= upper[stratum]:
        if stratum + 2 * stride < stratum_count and number >= upper[stratum + 2 * stride - 1]:
            stride *= 2
        else:
            stride = 1
        stratum += stride
    return stratum


def draw_strata(const uint64_t[::1] key, uint64_t first, population, int32_t[:, ::1] out):
    """Fill out[participant, trial] with strata drawn from an inputs.Population, for the trials from ``first`` on.

    The stratum is the first s with u < population.upper[s], for a uniform 63-bit number u. The head of u nearly always
    settles it, by one look-up in population.guide. The tail is drawn only where it does not.
    """
    cdef const uint64_t[::1] upper = population.upper
    cdef const int32_t[::1] guide = population.guide
    cdef const int32_t *stratum_of_head = &guide[0]
    cdef Py_ssize_t i, t, k, unsettled_count, trials = out.shape[1], stratum_count = upper.shape[0]
    cdef Scratch scratch = Scratch()
    cdef Tiles tiles
    new_tiles(&tiles, scratch, trials)
    cdef int32_t *unsettled = <int32_t *>scratch.take(sizeof(int32_t) * trials)
    cdef const uint16_t *heads
    cdef uint64_t spare
    cdef int32_t stratum
    cdef int32_t *row
    with nogil:
        open_tiles(&tiles, &key[0], first, trials, 0)
        for i in range(out.shape[0]):
            heads, row = <const uint16_t *>next_numbers(&tiles, sizeof(uint16_t)), &out[i, 0]
            unsettled_count = 0
            if stratum_count <= FEW_STRATA:
                for t in range(trials):
                    stratum = stratum_of_head[heads[t]]
                    row[t] = stratum
                    if unlikely(stratum < 0):
                        unsettled[unsettled_count] = t
                        unsettled_count += 1
            else:
                # The same with no branch, which the processor would often mispredict.
                for t in range(trials):
                    stratum = stratum_of_head[heads[t]]
                    row[t] = stratum
                    unsettled[unsettled_count] = t
                    unsettled_count += stratum < 0
            for k in range(unsettled_count):
                t = unsettled[k]
                spare = spare_word(&key[0], first + t, i, 0)
                row[t] = finish_stratum(&upper[0], stratum_count, -1 - row[t], heads[t], spare)


def repeat_columns(const int32_t[:, ::1] source, const int32_t[::1] counts, int32_t[:, ::1] out):
    """Copy column k of ``source`` into the next counts[k] columns of ``out``, for each k in turn.

    It gives trials the sequence of participants that they share, several times faster than numpy.repeat.
    """
    cdef Py_ssize_t i, k, t, count
    cdef int32_t value
    cdef int32_t *place
    with nogil:
        for i in range(source.shape[0]):
            place = &out[i, 0]
            for k in range(source.shape[1]):
                value, count = source[i, k], counts[k]
                for t in range(count):
                    place[t] = value
                place += count


# The ziggurat of Marsaglia and Tsang covers the curve exp(-x^2 / 2) with LAYERS rectangles of equal area, stacked from
# the bottom. Layer k spans |x| < layer_width[k], from the height layer_floor[k] to layer_floor[k + 1]. Its core, where
# |x| < layer_width[k + 1], is wholly under the curve. The part of layer 0 outside its core stands for the two tails.
cdef double layer_width[LAYERS + 1]
cdef double layer_floor[LAYERS + 1]


cdef void build_ziggurat() noexcept:
    cdef double height = exp(-0.5 * NORMAL_TAIL_START * NORMAL_TAIL_START)
    cdef double area = NORMAL_TAIL_START * height + ROOT_HALF_PI * erfc(NORMAL_TAIL_START / sqrt(2.0))
    cdef int layer
    layer_width[0] = area / height
    for layer in range(1, LAYERS):
        layer_floor[layer] = height
        layer_width[layer] = sqrt(-2 * log(height))
        height += area / layer_width[layer]
    layer_width[<int>LAYERS] = 0
    layer_floor[<int>LAYERS] = 1


build_ziggurat()


cdef inline double point_in_layer(uint64_t word) noexcept nogil:
    """A uniform x across the layer that the word's low byte picks. Its top 53 bits give the point."""
    cdef double from_zero = <double><int64_t>(word >> (63 - FRACTION_BITS))  # up to 2^53 - 1
    cdef double within_one = (from_zero - (TWO_TO_52 - 0.5)) / TWO_TO_52
    return within_one * layer_width[word % LAYERS]


cdef inline bint is_in_core(double x, uint64_t word) noexcept nogil:
    return fabs(x) < layer_width[word % LAYERS + 1]


cdef double finish_normal(uint64_t word, const uint64_t *key, uint64_t trial, uint64_t participant) noexcept nogil:
    """The normal number for the rare word whose point is outside its layer's core. It takes spare words in twos."""
    cdef uint64_t used = 0
    cdef double x = point_in_layer(word), uniform, excess, height
    cdef int layer
    while not is_in_core(x, word):
        layer = word % LAYERS
        uniform = to_uniform(spare_word(key, trial, participant, used))
        if layer == 0:
            # Marsaglia's method for the tail: propose an exponential excess until one is accepted.
            while True:
                excess = -log(to_uniform(spare_word(key, trial, participant, used + 1))) / NORMAL_TAIL_START
                if -2 * log(uniform) > excess * excess:
                    return NORMAL_TAIL_START + excess if x > 0 else -NORMAL_TAIL_START - excess
                used += 2
                uniform = to_uniform(spare_word(key, trial, participant, used))
        height = layer_floor[layer] + uniform * (layer_floor[layer + 1] - layer_floor[layer])
        if height < exp(-0.5 * x * x):
            return x
        # The point is above the curve, so start again.
        word = spare_word(key, trial, participant, used + 1)
        x = point_in_layer(word)
        used += 2
    return x


def draw_normal(const uint64_t[::1] key, uint64_t first, double sd, double[:, ::1] out):
    """Fill out[participant, trial] with normal numbers of mean 0 and this sd, for the trials from ``first`` on."""
    cdef Py_ssize_t i, t, trials = out.shape[1]
    cdef Scratch scratch = Scratch()
    cdef Tiles tiles
    new_tiles(&tiles, scratch, trials)
    cdef const uint64_t *words
    cdef double *row
    cdef double x
    with nogil:
        open_tiles(&tiles, &key[0], first, trials, 0)
        for i in range(out.shape[0]):
            words, row = <const uint64_t *>next_numbers(&tiles, sizeof(uint64_t)), &out[i, 0]
            for t in range(trials):
                x = point_in_layer(words[t])
                if unlikely(not is_in_core(x, words[t])):
                    x = finish_normal(words[t], &key[0], first + t, i)
                row[t] = sd * x


cdef inline void add_noise(
    const double *mean, const double *noise, bint binary, Py_ssize_t width, double *outcome
) noexcept nogil:
    cdef Py_ssize_t t
    if binary:
        for t in range(width):
            outcome[t] = 1.0 if noise[t] < mean[t] else 0.0
    else:
        for t in range(width):
            outcome[t] = noise[t] + mean[t]


def respond(
    const int32_t[:, ::1] strata, const uint8_t[:, ::1] arms, const double[:, :, ::1] means, bint binary,
    double[:, :, ::1] out,
):
    """Turn noise into outcomes, for each effect: mean + noise or, if ``binary``, 1 where noise < mean and else 0.

    strata  [participant, trial]
    arms    [participant, trial]: 1 for treatment and 0 for control
    means   [effect, stratum, arm]
    out     [effect, participant, trial]: receives the outcomes. The noise, which all effects share, comes in the last
            effect's part of it, which spares the cache an array.
    """
    cdef Py_ssize_t i, effect, strip, first, width, t, trials = strata.shape[1], last_effect = out.shape[0] - 1
    cdef double mean[STRIP]
    cdef double on_control, on_treatment
    cdef const double *mean_of_cell
    cdef const double *noise
    cdef const int32_t *stratum
    cdef const uint8_t *arm
    cdef double *outcome
    cdef bint is_one_stratum
    with nogil:
        for i in range(strata.shape[0]):
            for strip in range(pieces(trials, STRIP)):
                first = strip * STRIP
                width = min(<Py_ssize_t>STRIP, trials - first)
                noise, stratum, arm = &out[last_effect, i, first], &strata[i, first], &arms[i, first]
                is_one_stratum = in_one_cell(stratum, width)
                for effect in range(means.shape[0]):
                    mean_of_cell, outcome = &means[effect, 0, 0], &out[effect, i, first]
                    if is_one_stratum:
                        on_control, on_treatment = means[effect, stratum[0], 0], means[effect, stratum[0], 1]
                        for t in range(STRIP):
                            mean[t] = on_treatment if arm[t] else on_control
                    else:
                        for t in range(width):
                            mean[t] = mean_of_cell[2 * stratum[t] + arm[t]]
                    if width == STRIP:  # a loop of known length is much the quicker
                        add_noise(mean, noise, binary, STRIP, outcome)
                    else:
                        add_noise(mean, noise, binary, width, outcome)


def take_own_arm(const double[:, :, ::1] values, const uint8_t[::1] arms, double[:, ::1] out):
    """Of outcomes under every treatment, keep those under each participant's own. A control's are the same in all.

    values  [treatment, effect, participant]
    arms    [participant]: 0 for control, and k for the k-th treatment
    out     [effect, participant]
    """
    cdef Py_ssize_t effect, i
    with nogil:
        for effect in range(out.shape[0]):
            for i in range(out.shape[1]):
                out[effect, i] = values[arms[i] - (arms[i] > 0), effect, i]


cdef enum:
    SLOTS_EACH = 4  # of the hash table, for each participant: most strata are then found at the first try


def number_groups(const int32_t[:, :] strata, int32_t[:, :] groups, int32_t[:, :] group_strata):
    """Number the strata that each trial meets, in order of arrival, so that later work need not visit the others.

    strata        [participant, trial]
    groups        [participant, trial]: receives the number, or "group", of the participant's stratum
    group_strata  [group, trial]: receives each group's stratum, and 0 past the trial's last group
    """
    cdef Py_ssize_t t, i, group, slot, slots = 1, n = strata.shape[0]
    cdef int32_t stratum, group_count
    while slots < SLOTS_EACH * n:
        slots *= 2
    cdef Scratch scratch = Scratch()
    cdef int32_t *group_in_slot = <int32_t *>scratch.take(sizeof(int32_t) * slots)
    cdef int32_t *stratum_of_group = <int32_t *>scratch.take(sizeof(int32_t) * n)
    with nogil:
        for t in range(strata.shape[1]):
            mark_unseen(group_in_slot, slots)
            group_count = 0
            for i in range(n):
                stratum = strata[i, t]
                slot = scramble(stratum) & (slots - 1)
                while group_in_slot[slot] != UNSEEN and stratum_of_group[group_in_slot[slot]] != stratum:
                    slot = (slot + 1) & (slots - 1)
                if group_in_slot[slot] == UNSEEN:
                    group_in_slot[slot], stratum_of_group[group_count] = group_count, stratum
                    group_count += 1
                groups[i, t] = group_in_slot[slot]
            for group in range(group_strata.shape[0]):
                group_strata[group, t] = stratum_of_group[group] if group < group_count else 0
