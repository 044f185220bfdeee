# Sums over the risk sets of a Cox model, each in one pass.
#
# The members are listed by falling time, the censored before the events at the same time, and a member's place in
# that list is its "entry". An event's risk set is then the entries before its tie, which is the events at its time,
# and a fraction of each entry in the tie. By Efron's rule the d events of a tie have the fractions 1/d, ..., d/d.
# Write a(i, e) for the part of entry i in the risk set of event e: 1, that fraction, or 0.
#
# An entry's hazard is exp(eta - shift). One shift serves them all, unless a coefficient is on its way to infinity
# and the predictors eta lie far apart. The list is then cut between ties into "stretches", each with its own shift.

cdef double WIDEST_STRETCH = 100  # a predictor exceeds its shift by at most this; a wider range of them is cut


cdef struct Event:
    int32_t entry
    int32_t tie_start  # the first entry of its tie
    int32_t tie_end  # one past the last
    double fraction


cdef struct Stretch:
    Py_ssize_t first_entry, end_entry, first_event, end_event
    double decay  # exp(the previous stretch's shift - this one's)


@cython.final
cdef class RiskSets:
    """The risk sets of one trial at a time, over the rows of a design."""

    cdef Design design
    cdef Py_ssize_t entries, event_count, stretch_count
    cdef int32_t[::1] row_of  # [entry]
    cdef double[::1] hazard  # [entry]
    cdef Event[::1] events
    cdef Stretch[::1] stretches
    cdef double[::1] row_hazard  # [row]
    cdef double[::1] running  # [entry + 1]
    cdef int32_t[::1] tied_rows  # the rows of the events at one time

    def __init__(self, Design design):
        capacity = design.patterns.capacity
        self.design = design
        self.row_of = np.empty(capacity, np.int32)
        self.hazard = np.empty(capacity)
        event = [(name, np.int32) for name in ("entry", "tie_start", "tie_end")] + [("fraction", np.float64)]
        self.events = np.empty(capacity, np.dtype(event, align=True))
        stretch = [(name, np.intp) for name in ("first_entry", "end_entry", "first_event", "end_event")]
        self.stretches = np.empty(capacity, np.dtype([*stretch, ("decay", np.float64)], align=True))
        self.row_hazard = np.empty(capacity)
        self.running = np.empty(capacity + 1)
        self.tied_rows = np.empty(capacity, np.int32)

    cdef void read(
        self, const int32_t *rows, const double *times, const uint8_t *events, Py_ssize_t size
    ) noexcept nogil:
        """List `size` members, given by falling time. Those censored before every event are left out."""
        cdef Py_ssize_t i, place, tied = 0, entries = 0, event_count = 0
        cdef Event *event
        for i in range(size):
            # Each member is written to both lists, and only the right one grows.
            self.tied_rows[tied] = rows[i]
            self.row_of[entries] = rows[i]
            tied += events[i]
            entries += 1 - events[i]
            if i + 1 == size or times[i + 1] != times[i]:
                for place in range(tied):
                    self.row_of[entries + place] = self.tied_rows[place]
                    event = &self.events[event_count + place]
                    event.entry = entries + place
                    event.tie_start = entries
                    event.tie_end = entries + tied
                    event.fraction = (place + 1.0) / tied
                entries += tied
                event_count += tied
                tied = 0
        self.event_count = event_count
        self.entries = self.events[event_count - 1].tie_end

    cdef double set_hazards(self) noexcept nogil:
        """Set the hazards from the design's predictors, and return the sum of their logarithms over the events."""
        cdef const double *predictor = &self.design.predictor[0]
        cdef double highest = -INFINITY, lowest = INFINITY, total = 0
        cdef Py_ssize_t row, entry, event
        for row in range(self.design.rows):
            highest = max(highest, predictor[row])
            lowest = min(lowest, predictor[row])
        if highest - lowest > WIDEST_STRETCH:
            return self.set_hazards_by_stretch()
        self.stretch_count = 1
        self.stretches[0] = Stretch(0, self.entries, 0, self.event_count, 1)
        for row in range(self.design.rows):
            self.row_hazard[row] = exp(predictor[row] - highest)
        for entry in range(self.entries):
            self.hazard[entry] = self.row_hazard[self.row_of[entry]]
        for event in range(self.event_count):
            total += predictor[self.row_of[self.events[event].entry]] - highest
        return total

    cdef double set_hazards_by_stretch(self) noexcept nogil:
        """Likewise, beginning a new stretch when a tie, or the censored before it, far exceed the current shift."""
        cdef const double *predictor = &self.design.predictor[0]
        cdef double highest, log_hazard, shift = -INFINITY, total = 0
        cdef Py_ssize_t entry, start = 0, event = 0
        cdef Event tie
        self.stretch_count = 0
        while event < self.event_count:
            tie = self.events[event]
            highest = -INFINITY
            for entry in range(start, tie.tie_end):
                highest = max(highest, predictor[self.row_of[entry]])
            if event == 0 or highest > shift + WIDEST_STRETCH:
                self.stretches[self.stretch_count] = Stretch(start, start, event, event, exp(shift - highest))
                self.stretch_count += 1
                shift = highest
            for entry in range(start, tie.tie_end):
                log_hazard = predictor[self.row_of[entry]] - shift
                self.hazard[entry] = exp(log_hazard)
                if entry >= tie.tie_start:
                    total += log_hazard
            start = tie.tie_end
            event += tie.tie_end - tie.tie_start
            self.stretches[self.stretch_count - 1].end_entry = start
            self.stretches[self.stretch_count - 1].end_event = event
        return total

    cdef void sum_over_entries(self, const double *values, double *out) noexcept nogil:
        """out[e] = the sum over entries i of a(i, e) hazard[i] values[row of i], at the shift of event e."""
        cdef double *running = &self.running[0]
        cdef const double *hazard = &self.hazard[0]
        cdef const int32_t *row_of = &self.row_of[0]
        cdef const Event *events = &self.events[0]
        cdef double before, total = 0
        cdef Py_ssize_t s, i, e
        cdef Stretch stretch
        for s in range(self.stretch_count):
            stretch = self.stretches[s]
            total *= stretch.decay
            running[stretch.first_entry] = total
            for i in range(stretch.first_entry, stretch.end_entry):
                total += hazard[i] * values[row_of[i]]
                running[i + 1] = total
            for e in range(stretch.first_event, stretch.end_event):
                before = running[events[e].tie_start]
                out[e] = before + events[e].fraction * (running[events[e].tie_end] - before)

    cdef void sum_over_events(self, const double *values, double *out, bint squared) noexcept nogil:
        """out[i] = hazard[i] times the sum over events e of a(i, e) values[e], at the shift of entry i.

        The values are inversely proportional to the hazards, or if `squared` to their squares.
        """
        cdef double *joining = &self.running[0]  # [i + 1]: what entry i has in its sum and entry i + 1 has not
        cdef const double *hazard = &self.hazard[0]
        cdef const Event *events = &self.events[0]
        cdef double total = 0
        cdef Py_ssize_t s, i, e
        cdef Stretch stretch
        for s in reversed(range(self.stretch_count)):
            stretch = self.stretches[s]
            clear(joining + stretch.first_entry, stretch.end_entry - stretch.first_entry + 1)
            for e in range(stretch.first_event, stretch.end_event):
                joining[events[e].tie_end] += events[e].fraction * values[e]
                if events[e].fraction < 1:
                    joining[events[e].tie_start] += (1 - events[e].fraction) * values[e]
            for i in reversed(range(stretch.first_entry, stretch.end_entry)):
                total += joining[i + 1]
                out[i] = hazard[i] * total
            total += joining[stretch.first_entry]
            total *= stretch.decay * stretch.decay if squared else stretch.decay
