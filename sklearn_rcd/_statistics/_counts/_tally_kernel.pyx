# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The tallies that `_tallies.py` defines, computed without the GIL.

There are three ways to count a stratum, and all feed the same `open_stratum` and `add_level`:

- Few combinations of levels: one histogram of all the columns answers every pair among them.
- Many combinations: sort the rows by stratum, and visit only the cells that occur.
- One column against all others: add up the one-hot rows of each stratum, many bytes at a time.
"""

import numpy as np

cimport cython
from libc.math cimport log
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t
from libc.string cimport memcpy, memset

cdef enum:
    MAX_KEYS = 65535
    MAX_LANES_PER_COLUMN = 32
    MAX_INDICATORS = 1 << 30
    MAX_LANE_COUNTS = 1 << 24
    # So many counts stay in the processor's cache while the rows stream past.
    MAX_STREAMED_COUNTS = 1 << 18
    # Adding up this many indicators costs about as much as counting one column.
    LANES_PER_QUERY = 64
    MEMO_SIZE = 2048
    SMALL_EXPECTED = 5


cdef struct Sums:
    int64_t gain, base, dof, n_samples
    double g_mean, x2, x2_mean, rare_term


cdef struct Column:
    const uint16_t* codes
    Py_ssize_t n_levels
    # One more if the column has gaps, whose code is n_levels.
    Py_ssize_t n_codes


cdef struct Stratum:
    int32_t* by_x
    Py_ssize_t n_x, n_seen
    int64_t size
    # The part of `g_mean` that a level of y adds depends on its count alone, and is remembered.
    int64_t stamp
    int64_t* memo_keys
    double* memo_values
    const int64_t* terms
    bint wants_mean, wants_pearson


cdef inline bint open_stratum(Stratum* s, Sums* sums) noexcept nogil:
    """Add what depends on x alone. Return whether x varies: if not, the rest adds nothing."""
    cdef Py_ssize_t x
    cdef int64_t base = 0
    s.size = s.n_seen = 0
    for x in range(s.n_x):
        s.size += s.by_x[x]
        s.n_seen += s.by_x[x] > 0
        base += s.terms[s.by_x[x]]
    sums.n_samples += s.size
    if s.n_seen < 2:
        return False
    s.stamp += <int64_t>1 << 32
    base -= s.terms[s.size]
    sums.base += base
    sums.gain -= base
    sums.dof -= s.n_seen - 1
    if s.wants_pearson:
        sums.x2 -= s.size
        sums.x2_mean -= (s.n_seen - 1) * (s.size / (s.size - 1.0))
    return True


cdef double mean_of_level(const Stratum* s, double b) noexcept nogil:
    cdef Py_ssize_t x
    cdef double a, expected, mean, total = 0, n = s.size
    cdef double share = b / n, slope = (b - 1) / (n - 1)
    cdef double spread = (n - b) / ((n - 1) * max(n - 2, 1))
    for x in range(s.n_x):
        a = s.by_x[x]
        if a:
            expected, mean = a * share, (a - 1) * slope
            total += expected * (
                2 * log((1 + mean) / expected) - mean * (n - a) * spread / ((1 + mean) * (1 + mean))
            )
    return total


cdef inline void add_level(Stratum* s, Sums* sums, int32_t b) noexcept nogil:
    """Add a level of y that has b > 0 samples."""
    cdef Py_ssize_t slot = b & (MEMO_SIZE - 1)
    sums.gain -= s.terms[b]
    sums.dof += s.n_seen - 1
    if s.wants_mean:
        if s.memo_keys[slot] != s.stamp + b:
            s.memo_keys[slot], s.memo_values[slot] = s.stamp + b, mean_of_level(s, b)
        sums.g_mean += s.memo_values[slot]
    if s.wants_pearson:
        sums.x2_mean += (s.n_seen - 1) * (s.size / (s.size - 1.0))


cdef inline void add_to_pearson(
    const Stratum* s, Sums* sums, double count, double a, double b
) noexcept nogil:
    cdef double expected = a * b / s.size
    if count:
        sums.x2 += count * count / expected
        if expected < SMALL_EXPECTED:
            sums.rare_term = max(sums.rare_term, (count - expected) * (count - expected) / expected)


cdef inline void add_cells(
    Stratum* s, Sums* sums, const int32_t* cells, Py_ssize_t x_step
) noexcept nogil:
    """Add one level of y, given its count with each level of x."""
    cdef Py_ssize_t x
    cdef int32_t b = 0
    cdef int64_t gain = 0
    for x in range(s.n_x):
        b += cells[x * x_step]
        gain += s.terms[cells[x * x_step]]
    if b:
        sums.gain += gain
        add_level(s, sums, b)
        if s.wants_pearson:
            for x in range(s.n_x):
                add_to_pearson(s, sums, cells[x * x_step], s.by_x[x], b)


cdef inline void add_table(
    Stratum* s, Sums* sums, const int32_t* cells, Py_ssize_t x_step, Py_ssize_t n_y,
    Py_ssize_t y_step,
) noexcept nogil:
    cdef Py_ssize_t x, y
    cdef int32_t total
    for x in range(s.n_x):
        total = 0
        for y in range(n_y):
            total += cells[x * x_step + y * y_step]
        s.by_x[x] = total
    if open_stratum(s, sums):
        for y in range(n_y):
            add_cells(s, sums, cells + y * y_step, x_step)


cdef inline void add_sums(Sums* sums, const Sums* part) noexcept nogil:
    sums.gain += part.gain
    sums.base += part.base
    sums.dof += part.dof
    sums.n_samples += part.n_samples
    sums.g_mean += part.g_mean
    sums.x2 += part.x2
    sums.x2_mean += part.x2_mean
    sums.rare_term = max(sums.rare_term, part.rare_term)


cdef void append_digit(uint16_t* keys, Column column, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t row
    cdef uint16_t radix = <uint16_t>column.n_codes
    for row in range(n):
        keys[row] = keys[row] * radix + column.codes[row]


cdef struct LaneCounter:
    # A lane is one level of one column. Rows are first added in bytes, which is quickest.
    int32_t* counts
    uint8_t* pending
    Py_ssize_t n_pending


cdef void flush(LaneCounter* counter, Py_ssize_t n_lanes) noexcept nogil:
    cdef Py_ssize_t lane
    cdef int32_t* counts = counter.counts
    cdef uint8_t* pending = counter.pending
    for lane in range(n_lanes):
        counts[lane] += pending[lane]
    memset(pending, 0, n_lanes)
    counter.n_pending = 0


cdef inline void add_row(
    LaneCounter* counter, const uint8_t* row, Py_ssize_t half, int32_t weight
) noexcept nogil:
    """Add a one-hot row. Byte i holds lane i in its low four bits, and lane half + i above."""
    cdef Py_ssize_t i
    cdef int32_t* counts = counter.counts
    cdef uint8_t* low = counter.pending
    cdef uint8_t* high = low + half
    if weight == 1:
        for i in range(half):
            low[i] += row[i] & 15
            high[i] += row[i] >> 4
        counter.n_pending += 1
        if counter.n_pending == 255:
            flush(counter, 2 * half)
    elif weight:
        for i in range(half):
            counts[i] += -<int32_t>(row[i] & 15) & weight
        for i in range(half):
            counts[half + i] += -<int32_t>(row[i] >> 4) & weight


@cython.final
@cython.auto_pickle(False)
cdef class Tallier:
    """Checks and copies the rows once. After that it never changes, so threads may share it."""

    cdef const uint16_t[:, ::1] codes
    cdef const int32_t[::1] weights
    cdef const Py_ssize_t[::1] n_levels, n_codes, lane_starts
    cdef uint8_t[:, ::1] indicators
    cdef Py_ssize_t n_rows, n_columns, n_samples, most_codes, n_lanes

    def __cinit__(self, codes, n_levels, weights):
        codes, n_levels, weights = np.asarray(codes), np.array(n_levels), np.asarray(weights)
        if codes.dtype.kind != "u" or n_levels.dtype.kind != "i":
            raise TypeError("codes must be unsigned integers, and n_levels signed ones.")
        if not codes.size or codes.shape != (n_levels.size, weights.size):
            raise ValueError("codes must have shape (len(n_levels), len(weights)), with no zero.")
        if n_levels.ndim != 1 or n_levels.min() < 1 or n_levels.max() >= MAX_KEYS:
            raise ValueError(f"Each of n_levels must be from 1 to {MAX_KEYS - 1}.")
        largest = codes.max(axis=1)
        if (largest > n_levels).any():
            raise ValueError("No code may exceed its column's number of levels.")
        if not (weights.min() >= 1 and weights.sum(dtype=float) < 2**31) or (weights % 1).any():
            raise ValueError("weights must be positive whole numbers with a sum below 2**31.")
        n_codes = n_levels + (largest == n_levels)
        self.codes = np.array(codes, np.uint16, order="C")
        self.weights = np.array(weights, np.int32)
        self.n_levels, self.n_codes = n_levels.astype(np.intp), n_codes.astype(np.intp)
        self.n_columns, self.n_rows = codes.shape
        self.n_samples, self.most_codes = int(np.sum(self.weights)), n_codes.max()

        widths = np.where(n_levels <= MAX_LANES_PER_COLUMN, n_levels, 0)
        if int(widths.sum()) * self.n_rows > MAX_INDICATORS:
            widths[:] = 0
        self.lane_starts = np.append(0, widths.cumsum()).astype(np.intp)
        # Whole vector registers leave no remainder to add byte by byte.
        self.n_lanes = (self.lane_starts[self.n_columns] + 31) // 32 * 32
        self.indicators = np.zeros((self.n_rows, self.n_lanes // 2), np.uint8)
        with nogil:
            self.fill_indicators()

    cdef void fill_indicators(self) noexcept nogil:
        cdef Py_ssize_t block, j, row, start, width, lane, is_high, half = self.n_lanes // 2
        for block in range(0, self.n_rows, 64):
            for j in range(self.n_columns):
                start, width = self.lane_starts[j], self.lane_starts[j + 1] - self.lane_starts[j]
                for row in range(block, min(block + 64, self.n_rows)):
                    if self.codes[j, row] < width:
                        lane = start + self.codes[j, row]
                        is_high = lane >= half
                        self.indicators[row, lane - is_high * half] |= 1 << 4 * is_high

    cdef inline Column column(self, Py_ssize_t j) noexcept nogil:
        return Column(&self.codes[j, 0], self.n_levels[j], self.n_codes[j])

    def within(
        self, const Py_ssize_t[:, ::1] sets not None, const Py_ssize_t[:, ::1] pairs not None,
        const int64_t[::1] terms not None, int detail,
    ):
        cdef Py_ssize_t i, width = sets.shape[1]
        if pairs.shape[1] != 2:
            raise ValueError("pairs must have two columns.")
        for i in range(pairs.shape[0]):
            if not 0 <= pairs[i, 0] < pairs[i, 1] < width:
                raise IndexError("A pair must be two ascending slots of a set.")
        cdef Workspace work = Workspace(self, sets, pairs.shape[0], terms, detail)
        with nogil:
            for i in range(sets.shape[0] if pairs.shape[0] else 0):
                work.within(&sets[i, 0], width, &pairs[0, 0], pairs.shape[0])
                work.publish(i)
        return work.result

    def scan(
        self, const Py_ssize_t[:, ::1] sets not None, const Py_ssize_t[::1] candidates not None,
        const int64_t[::1] terms not None, int detail,
    ):
        cdef Py_ssize_t i, n_x = 0, n = candidates.shape[0]
        for i in range(n):
            if not 0 <= candidates[i] < self.n_columns:
                raise IndexError(f"There is no column {candidates[i]}.")
        cdef Workspace work = Workspace(self, sets, n, terms, detail)
        for i in range(sets.shape[0]):
            n_x = max(n_x, self.n_codes[sets[i, 0]])
        if n * LANES_PER_QUERY > self.n_lanes and 0 < n_x * self.n_lanes <= MAX_LANE_COUNTS:
            work.add_lanes(n_x)
        with nogil:
            for i in range(sets.shape[0] if n else 0):
                work.scan(&sets[i, 0], sets.shape[1], &candidates[0], n)
                work.publish(i)
        return work.result


@cython.final
@cython.internal
cdef class Workspace:
    """The memory of one call. NumPy allocates it, and so raises MemoryError if that fails."""

    cdef Tallier table
    cdef list arrays
    cdef object result
    cdef double[:, :, ::1] output
    cdef Py_ssize_t n_results, max_keys, n_sorted, n_lanes, n_counters
    cdef Stratum stratum
    cdef Sums shared
    # The candidates of a scan, if any of them has both lanes and gaps.
    cdef const Py_ssize_t *gapped
    cdef Py_ssize_t n_gapped
    cdef Sums *sums
    cdef Sums *lane_sums
    cdef Py_ssize_t *given
    cdef Py_ssize_t *steps
    cdef uint16_t *keys
    cdef LaneCounter *counters
    cdef const int32_t *weights
    cdef int32_t *kept_weights
    cdef int32_t *histogram
    cdef int32_t *order
    cdef int32_t *spare_order
    cdef int32_t *strata
    cdef int32_t *run_starts
    cdef int32_t *by_y
    cdef int32_t *cells
    cdef int32_t *seen_y
    cdef int32_t *seen_cells
    cdef int32_t *lane_counts

    def __cinit__(
        self, Tallier table not None, const Py_ssize_t[:, ::1] sets, Py_ssize_t n_results,
        const int64_t[::1] terms, int detail,
    ):
        cdef Py_ssize_t i, j, n = table.n_rows, n_codes = table.most_codes + 1
        if sets.shape[1] < 1:
            raise ValueError("A set needs a column.")
        for i in range(sets.shape[0]):
            for j in range(sets.shape[1]):
                if not 0 <= sets[i, j] < table.n_columns:
                    raise IndexError(f"There is no column {sets[i, j]}.")
        if terms.shape[0] <= table.n_samples or terms[0]:
            raise ValueError("terms must start with 0, and go up to the number of samples.")
        self.table, self.n_results, self.arrays = table, n_results, []
        self.output = self.result = np.empty((8, sets.shape[0], n_results))
        # Walking a histogram much longer than the table is slower than sorting.
        self.max_keys = min(MAX_KEYS, max(4 * n + 256, n_codes))
        self.sums = <Sums*>self.allocate(n_results * sizeof(Sums), True)
        self.given = <Py_ssize_t*>self.allocate(sets.shape[1] * sizeof(Py_ssize_t), False)
        self.steps = <Py_ssize_t*>self.allocate((sets.shape[1] + 1) * sizeof(Py_ssize_t), False)
        self.keys = <uint16_t*>self.allocate(2 * n, False)
        self.histogram = <int32_t*>self.allocate(4 * (self.max_keys + 1), False)
        self.kept_weights = <int32_t*>self.allocate(4 * n, False)
        self.order = <int32_t*>self.allocate(4 * n, False)
        self.spare_order = <int32_t*>self.allocate(4 * n, False)
        self.strata = <int32_t*>self.allocate(4 * n, False)
        self.run_starts = <int32_t*>self.allocate(4 * n_codes, False)
        self.by_y = <int32_t*>self.allocate(4 * n_codes, True)
        self.cells = <int32_t*>self.allocate(4 * n_codes, True)
        self.seen_y = <int32_t*>self.allocate(4 * n_codes, False)
        self.seen_cells = <int32_t*>self.allocate(4 * n_codes, False)
        self.stratum.by_x = <int32_t*>self.allocate(4 * n_codes, False)
        self.stratum.terms = &terms[0]
        self.stratum.wants_mean, self.stratum.wants_pearson = detail > 0, detail > 1
        if self.stratum.wants_mean:
            self.stratum.memo_keys = <int64_t*>self.allocate(8 * MEMO_SIZE, True)
            self.stratum.memo_values = <double*>self.allocate(8 * MEMO_SIZE, False)

    cdef void* allocate(self, Py_ssize_t n_bytes, bint is_zero) except NULL:
        cdef uint8_t[::1] block = (np.zeros if is_zero else np.empty)(max(n_bytes, 1), np.uint8)
        self.arrays.append(block.base)
        return &block[0]

    cdef int add_lanes(self, Py_ssize_t n_x) except -1:
        cdef Py_ssize_t i, n_lanes = self.table.n_lanes
        self.n_lanes = n_lanes
        self.lane_sums = <Sums*>self.allocate(self.n_lanes * sizeof(Sums), False)
        self.n_counters = max(n_x, min(MAX_STREAMED_COUNTS // n_lanes, self.table.n_rows // 8))
        self.counters = <LaneCounter*>self.allocate(self.n_counters * sizeof(LaneCounter), False)
        self.lane_counts = <int32_t*>self.allocate(4 * self.n_counters * n_lanes, False)
        cdef uint8_t* pending = <uint8_t*>self.allocate(self.n_counters * n_lanes, True)
        for i in range(self.n_counters):
            self.counters[i] = LaneCounter(self.lane_counts + i * n_lanes, pending + i * n_lanes, 0)
        return 0

    cdef void publish(self, Py_ssize_t i) noexcept nogil:
        """Move the sums to row i of the result, in the order of `Tallies`."""
        cdef Py_ssize_t j
        cdef Sums* sums
        for j in range(self.n_results):
            sums = self.sums + j
            self.output[0, i, j], self.output[1, i, j] = sums.gain, sums.base
            self.output[2, i, j], self.output[3, i, j] = sums.dof, sums.n_samples
            self.output[4, i, j], self.output[5, i, j] = sums.g_mean, sums.x2
            self.output[6, i, j], self.output[7, i, j] = sums.x2_mean, sums.rare_term
        memset(self.sums, 0, self.n_results * sizeof(Sums))

    cdef void drop_gaps(self, const Py_ssize_t* columns, Py_ssize_t width) noexcept nogil:
        """Give no weight to the rows that have a gap in `columns`."""
        cdef Py_ssize_t slot, row, n = self.table.n_rows
        cdef int32_t* kept = self.kept_weights
        cdef Column column
        self.weights = &self.table.weights[0]
        for slot in range(width):
            column = self.table.column(columns[slot])
            if column.n_codes > column.n_levels:
                if self.weights != kept:
                    memcpy(kept, self.weights, n * sizeof(int32_t))
                    self.weights = kept
                for row in range(n):
                    kept[row] &= -<int32_t>(column.codes[row] != <uint16_t>column.n_levels)

    cdef void within(
        self, const Py_ssize_t* columns, Py_ssize_t width, const Py_ssize_t* pairs,
        Py_ssize_t n_pairs,
    ) noexcept nogil:
        cdef Py_ssize_t i, slot, x, y, n_given, end
        self.drop_gaps(columns, width)
        if self.count_jointly(columns, width):
            for i in range(n_pairs):
                self.add_joint_pair(self.sums + i, pairs[2 * i], pairs[2 * i + 1])
            return
        for i in range(n_pairs):
            x, y, n_given = pairs[2 * i], pairs[2 * i + 1], 0
            for slot in range(width):
                if slot != x and slot != y:
                    self.given[n_given] = columns[slot]
                    n_given += 1
            self.sort_rows(columns[x], self.given, n_given)
            end = 0
            while end < self.n_sorted:
                end = self.find_runs(columns[x], end)
                self.add_runs(self.sums + i, self.table.column(columns[y]))

    cdef bint count_jointly(self, const Py_ssize_t* columns, Py_ssize_t width) noexcept nogil:
        """Fill the histogram, if it has room. Slot i has the step ``steps[i + 1]`` in it."""
        cdef Py_ssize_t slot, row, n = self.table.n_rows
        cdef int32_t* histogram = self.histogram
        cdef const int32_t* weights = self.weights
        cdef uint16_t* keys = self.keys
        self.steps[width] = 1
        for slot in range(width - 1, -1, -1):
            if self.steps[slot + 1] > self.max_keys // self.table.n_codes[columns[slot]]:
                return False
            self.steps[slot] = self.steps[slot + 1] * self.table.n_codes[columns[slot]]
        memcpy(keys, self.table.column(columns[0]).codes, n * sizeof(uint16_t))
        for slot in range(1, width):
            append_digit(keys, self.table.column(columns[slot]), n)
        memset(histogram, 0, self.steps[0] * sizeof(int32_t))
        for row in range(n):
            histogram[keys[row]] += weights[row]
        return True

    cdef void add_joint_pair(self, Sums* sums, Py_ssize_t x, Py_ssize_t y) noexcept nogil:
        """Visit the strata: the slots before x, those between x and y, and those after y."""
        cdef Py_ssize_t before, between, after
        cdef Py_ssize_t* steps = self.steps
        self.stratum.n_x = steps[x] // steps[x + 1]
        for before in range(steps[0] // steps[x]):
            for between in range(steps[x + 1] // steps[y]):
                for after in range(steps[y + 1]):
                    add_table(
                        &self.stratum, sums,
                        self.histogram + before * steps[x] + between * steps[y] + after,
                        steps[x + 1], steps[y] // steps[y + 1], steps[y + 1],
                    )

    cdef void sort_rows(self, Py_ssize_t x, const Py_ssize_t* given, Py_ssize_t n) noexcept nogil:
        """Put the rows that have weight in order of stratum, then of x, and number the strata."""
        cdef Py_ssize_t row, n_keys, slot = 0, n_rows = self.table.n_rows, n_sorted = 0
        cdef Column first = self.table.column(x)
        cdef const int32_t* weights = self.weights
        cdef int32_t* order = self.order
        cdef int32_t* strata = self.strata
        cdef uint16_t* keys = self.keys
        for row in range(n_rows):
            order[n_sorted] = <int32_t>row
            n_sorted += weights[row] > 0
        self.n_sorted = n_sorted
        # A radix sort, in which each digit holds as many columns as fit. Often one holds all.
        n_keys = self.make_digit(given, n, &slot, self.max_keys // first.n_codes)
        for row in range(n_rows):
            strata[row] = keys[row]
        append_digit(keys, first, n_rows)
        self.sort_by(keys, n_keys * first.n_codes)
        while slot < n:
            self.sort_by(keys, self.make_digit(given, n, &slot, self.max_keys))
            self.split_strata()

    cdef Py_ssize_t make_digit(
        self, const Py_ssize_t* given, Py_ssize_t n, Py_ssize_t* slot, Py_ssize_t max_keys
    ) noexcept nogil:
        """Pack columns from `slot` on into the keys, move it past them, and return their bound."""
        cdef Py_ssize_t n_keys = 1
        memset(self.keys, 0, self.table.n_rows * sizeof(uint16_t))
        while slot[0] < n and n_keys <= max_keys // self.table.n_codes[given[slot[0]]]:
            append_digit(self.keys, self.table.column(given[slot[0]]), self.table.n_rows)
            n_keys *= self.table.n_codes[given[slot[0]]]
            slot[0] += 1
        return n_keys

    cdef void sort_by(self, const uint16_t* keys, Py_ssize_t n_keys) noexcept nogil:
        cdef Py_ssize_t i
        cdef int32_t* starts = self.histogram
        cdef int32_t* old = self.order
        cdef int32_t* new = self.spare_order
        cdef int32_t row, place
        memset(starts, 0, (n_keys + 1) * sizeof(int32_t))
        for i in range(self.n_sorted):
            starts[keys[old[i]] + 1] += 1
        for i in range(n_keys):
            starts[i + 1] += starts[i]
        for i in range(self.n_sorted):
            row = old[i]
            place = starts[keys[row]]
            starts[keys[row]] = place + 1
            new[place] = row
        self.order, self.spare_order = new, old

    cdef void split_strata(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef int32_t row, number = 0, last_stratum = -1, last_key = -1
        for i in range(self.n_sorted):
            row = self.order[i]
            number += (self.strata[row] != last_stratum) | (self.keys[row] != last_key)
            last_stratum, last_key = self.strata[row], self.keys[row]
            self.strata[row] = number

    cdef Py_ssize_t find_runs(self, Py_ssize_t x, Py_ssize_t start) noexcept nogil:
        """Note where each level of x begins in the stratum at `start`, and return its end."""
        cdef const uint16_t* codes = self.table.column(x).codes
        cdef int32_t code = -1, stratum = self.strata[self.order[start]]
        cdef Py_ssize_t end = start, n_x = 0
        while end < self.n_sorted and self.strata[self.order[end]] == stratum:
            if codes[self.order[end]] != code:
                code = codes[self.order[end]]
                self.run_starts[n_x] = <int32_t>end
                n_x += 1
            end += 1
        self.run_starts[n_x], self.stratum.n_x = <int32_t>end, n_x
        return end

    cdef inline Py_ssize_t count_run(
        self, Py_ssize_t x, Column y, int32_t* counts, int32_t* seen, Py_ssize_t n_seen
    ) noexcept nogil:
        """Add a run's levels of y to `counts`, list those that are new, and set its total."""
        cdef Py_ssize_t i
        cdef int32_t row, code, total = 0
        for i in range(self.run_starts[x], self.run_starts[x + 1]):
            row = self.order[i]
            code = y.codes[row]
            if code < y.n_levels:
                seen[n_seen] = code
                n_seen += counts[code] == 0
                counts[code] += self.weights[row]
                total += self.weights[row]
        self.stratum.by_x[x] = total
        return n_seen

    cdef void add_runs(self, Sums* sums, Column y) noexcept nogil:
        """Add the current stratum, in time that depends on its rows and not on the levels."""
        cdef Stratum* s = &self.stratum
        cdef Py_ssize_t x, i, code, n_y = 0
        for x in range(s.n_x):
            n_y = self.count_run(x, y, self.by_y, self.seen_y, n_y)
        if open_stratum(s, sums):
            for i in range(n_y):
                add_level(s, sums, self.by_y[self.seen_y[i]])
            for x in range(s.n_x):
                for i in range(self.count_run(x, y, self.cells, self.seen_cells, 0)):
                    code = self.seen_cells[i]
                    sums.gain += s.terms[self.cells[code]]
                    if s.wants_pearson:
                        add_to_pearson(s, sums, self.cells[code], s.by_x[x], self.by_y[code])
                    self.cells[code] = 0
        for i in range(n_y):
            self.by_y[self.seen_y[i]] = 0

    cdef void scan(
        self, const Py_ssize_t* columns, Py_ssize_t width, const Py_ssize_t* candidates,
        Py_ssize_t n,
    ) noexcept nogil:
        cdef Py_ssize_t i, lane, y, end = 0, n_laneless = 0
        cdef bint has_gaps = False, needs_lanes
        for i in range(n):
            y = candidates[i]
            n_laneless += not self.has_lanes(y)
            has_gaps |= self.has_lanes(y) and not self.shares_margins(y)
        self.gapped, self.n_gapped = candidates, n if has_gaps else 0
        memset(&self.shared, 0, sizeof(Sums))
        if self.n_lanes:
            memset(self.lane_sums, 0, self.n_lanes * sizeof(Sums))
        self.drop_gaps(columns, width)
        needs_lanes = n_laneless < n and not self.stream_lanes(columns, width)
        if needs_lanes or n_laneless:
            self.sort_rows(columns[0], columns + 1, width - 1)
            while end < self.n_sorted:
                end = self.find_runs(columns[0], end)
                if needs_lanes:
                    self.gather_lanes()
                for i in range(n if n_laneless else 0):
                    if not self.has_lanes(candidates[i]):
                        self.add_runs(self.sums + i, self.table.column(candidates[i]))
        for i in range(n):
            y = candidates[i]
            if self.shares_margins(y):
                self.sums[i] = self.shared
                for lane in range(self.table.lane_starts[y], self.table.lane_starts[y + 1]):
                    add_sums(self.sums + i, self.lane_sums + lane)

    cdef inline bint has_lanes(self, Py_ssize_t y) noexcept nogil:
        return self.n_lanes > 0 and self.table.lane_starts[y + 1] > self.table.lane_starts[y]

    cdef inline bint shares_margins(self, Py_ssize_t y) noexcept nogil:
        """Without gaps, columns all see the same counts of x, so each lane can be added alone."""
        return self.has_lanes(y) and self.table.n_codes[y] == self.table.n_levels[y]

    cdef bint stream_lanes(self, const Py_ssize_t* columns, Py_ssize_t width) noexcept nogil:
        """Count all strata in one pass over the rows, if there is a counter for each."""
        cdef Py_ssize_t key, row, slot = 1, half = self.n_lanes // 2
        cdef Column x = self.table.column(columns[0])
        cdef const uint8_t* indicators = &self.table.indicators[0, 0]
        cdef Py_ssize_t room = min(self.n_counters, self.max_keys) // x.n_codes
        cdef Py_ssize_t n_keys = self.make_digit(columns, width, &slot, room) * x.n_codes
        if slot < width:
            return False
        append_digit(self.keys, x, self.table.n_rows)
        memset(self.lane_counts, 0, n_keys * self.n_lanes * sizeof(int32_t))
        memset(self.histogram, 0, n_keys * sizeof(int32_t))
        for row in range(self.table.n_rows):
            key = self.keys[row]
            self.histogram[key] += self.weights[row]
            add_row(self.counters + key, indicators + row * half, half, self.weights[row])
        for key in range(n_keys):
            flush(self.counters + key, self.n_lanes)
        self.stratum.n_x = x.n_codes
        for slot in range(n_keys // x.n_codes):
            key = slot * x.n_codes
            memcpy(self.stratum.by_x, self.histogram + key, x.n_codes * sizeof(int32_t))
            self.add_lane_counts(self.counters[key].counts)
        return True

    cdef void gather_lanes(self) noexcept nogil:
        """Count the current stratum of the sorted rows."""
        cdef Py_ssize_t x, i, row, half = self.n_lanes // 2
        cdef const uint8_t* indicators = &self.table.indicators[0, 0]
        # Where x does not vary, only the number of samples matters, which gaps alone can change.
        cdef bint is_needed = self.stratum.n_x > 1 or self.n_gapped > 0
        if is_needed:
            memset(self.lane_counts, 0, self.stratum.n_x * self.n_lanes * sizeof(int32_t))
        for x in range(self.stratum.n_x):
            self.stratum.by_x[x] = 0
            for i in range(self.run_starts[x], self.run_starts[x + 1]):
                row = self.order[i]
                self.stratum.by_x[x] += self.weights[row]
                if is_needed:
                    add_row(self.counters + x, indicators + row * half, half, self.weights[row])
            if is_needed:
                flush(self.counters + x, self.n_lanes)
        self.add_lane_counts(self.lane_counts)

    cdef void add_lane_counts(self, const int32_t* counts) noexcept nogil:
        """Add one stratum, given the counts of x, and those of each level of x with each lane."""
        cdef Stratum s = self.stratum
        cdef Py_ssize_t i, y, lane, n_lanes = self.n_lanes
        cdef Sums* lane_sums = self.lane_sums
        if open_stratum(&s, &self.shared):
            for lane in range(n_lanes):
                add_cells(&s, lane_sums + lane, counts + lane, n_lanes)
        for i in range(self.n_gapped):
            y = self.gapped[i]
            if self.has_lanes(y) and not self.shares_margins(y):
                lane = self.table.lane_starts[y]
                add_table(&s, self.sums + i, counts + lane, n_lanes, self.table.n_levels[y], 1)
        self.stratum.stamp = s.stamp
