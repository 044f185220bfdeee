# Quantiles of the negative binomial law with mean mu and variance mu + k mu^2, which at k = 0 is Poisson's:
#
#     P(0) = (1 + k mu)^(-1 / k),    P(y + 1) = P(y) * (1 + k y) / (y + 1) * mu / (1 + k mu).
#
# The chances are summed from 0, so a count takes time in proportion to its size.

cdef double NEGLIGIBLE_LOG_CHANCE = -600  # a smaller chance would soon underflow


def count_quantiles(const double[::1] uniform, const double[::1] means, double dispersion, double[::1] out):
    """Write into ``out`` the least count whose cumulative chance reaches each uniform number."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(uniform.shape[0]):
            out[i] = count_quantile(uniform[i], means[i], dispersion)


cdef inline double count_quantile(double uniform, double mean, double dispersion) noexcept nogil:
    cdef double count = 0, chance, cumulative, inflation = dispersion * mean
    cdef double factor = mean / (1 + inflation)
    cdef double log_chance = -mean * (log1p(inflation) / inflation) if inflation > 0 else -mean
    while log_chance < NEGLIGIBLE_LOG_CHANCE:
        log_chance += log((1 + dispersion * count) / (count + 1) * factor)
        count += 1
    chance = cumulative = exp(log_chance)
    while cumulative < uniform:
        chance *= (1 + dispersion * count) / (count + 1) * factor
        if cumulative + chance == cumulative:  # rounding has left the whole sum below the uniform number
            break
        cumulative += chance
        count += 1
    return count
