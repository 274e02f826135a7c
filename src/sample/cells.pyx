"""Gather the rows of a large sample into cells."""

cimport cython
from libc.math cimport INFINITY, copysign

include "raster.pxi"


cdef extern from * nogil:
    """
    WIDENED(number_rows)
    WIDENED(accumulate_rows)
    WIDENED(compare_planes)
    """
    void widest_number_rows(void* job)
    void widest_accumulate_rows(void* job)
    void widest_compare_planes(void* job)
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    MAX_WIDTH = 128  # numbers in a record


cdef struct Job:
    Reader reader
    Raster raster
    int32_t* cells  # for `cells_of`; the rest is for `accumulate`
    const int32_t* slots
    const double* origin
    const double* scale
    double* sums
    Py_ssize_t* others
    Py_ssize_t n_others


cdef void number_rows "number_rows"(void* untyped) noexcept nogil:
    cdef Job* job = <Job*>untyped
    while next_block(&job.reader):
        find_cells(&job.raster, &job.reader, job.cells + job.reader.start)


def cells_of(table, tuple raster):
    """The number of each row's cell in a raster."""
    cdef Job job
    _memory = open_rows(&job.reader, table, None), open_raster(&job.raster, raster)
    cdef int32_t[::1] cells = np.empty(job.reader.n + BLOCK, np.int32)
    job.cells = &cells[0]
    with nogil:
        widest_number_rows(&job)
    return np.asarray(cells)[:job.reader.n]


cdef inline void add_block(Job* job, Py_ssize_t d, const int32_t* slots) noexcept nogil:
    cdef const double* columns = job.reader.columns
    cdef const double* weights = job.reader.weights
    cdef double* sums = job.sums
    cdef double* record
    cdef Py_ssize_t row, axis
    for row in range(BLOCK):
        record = sums + slots[row] * (d + 1)
        for axis in range(d):
            record[axis] += columns[axis * BLOCK + row]
        record[d] += weights[row]


cdef void accumulate_rows "accumulate_rows"(void* untyped) noexcept nogil:
    cdef Job* job = <Job*>untyped
    cdef int32_t slots[BLOCK]
    cdef Py_ssize_t d = job.reader.d, row, axis, start, is_any_closed
    cdef double* column
    cdef double origin, scale
    while next_block(&job.reader):
        find_cells(&job.raster, &job.reader, slots)
        is_any_closed = False
        for row in range(BLOCK):
            slots[row] = job.slots[slots[row]]
            is_any_closed |= slots[row] == 0
            prefetch(job.sums + slots[row] * (d + 1))
        start = job.reader.start
        for row in range(job.reader.count if is_any_closed else 0):
            if slots[row] == 0:
                job.others[job.n_others] = start + row
                job.n_others += 1
        for axis in range(d):
            column = job.reader.columns + axis * BLOCK
            origin, scale = job.origin[axis], job.scale[axis]
            for row in range(BLOCK):
                column[row] = (column[row] - origin) * scale * job.reader.weights[row]
        if d == 2:  # a constant lets the compiler unroll the loop
            add_block(job, 2, slots)
        elif d == 3:
            add_block(job, 3, slots)
        else:
            add_block(job, d, slots)


def accumulate(
    table, const double[::1] weights, tuple raster, const int32_t[::1] slots, Py_ssize_t count,
    const double[::1] origin, const double[::1] scale,
):
    """Sum the rows in the open cells of a raster: (sums, the indices of the other rows).

    `slots` numbers the open cells from 1 to `count`, and is 0 for the others. Row k − 1 of the
    (count, d + 1) sums is Σ weight · (p, 1) over slot k, with p = (row − origin) · scale.
    """
    cdef Job job
    _memory = open_rows(&job.reader, table, weights), open_raster(&job.raster, raster)
    cdef double[:, ::1] sums = np.zeros((count + 1, job.reader.d + 1))
    cdef Py_ssize_t[::1] others = np.empty(job.reader.n + 1, np.intp)
    job.slots, job.origin, job.scale = &slots[0], &origin[0], &scale[0]
    job.sums, job.others, job.n_others = &sums[0, 0], &others[0], 0
    with nogil:
        widest_accumulate_rows(&job)
    return np.asarray(sums)[1:], np.array(others[:job.n_others])


cdef struct Planes:
    Reader reader
    const double* slopes  # (count, d)
    Py_ssize_t count
    double* least  # for each row, as is the next
    int32_t* which


cdef void compare_planes "compare_planes"(void* untyped) noexcept nogil:
    cdef Planes* job = <Planes*>untyped
    cdef Py_ssize_t d = job.reader.d, plane, axis, row
    cdef const double* columns = job.reader.columns
    cdef double values[BLOCK]
    cdef double least[BLOCK]
    cdef double which[BLOCK]
    cdef double slope
    while next_block(&job.reader):
        for row in range(BLOCK):
            least[row], which[row] = INFINITY, 0
        for plane in range(job.count):
            slope = job.slopes[plane * d]
            for row in range(BLOCK):
                values[row] = slope * columns[row]
            for axis in range(1, d):
                slope = job.slopes[plane * d + axis]
                for row in range(BLOCK):
                    values[row] += slope * columns[axis * BLOCK + row]
            for row in range(BLOCK):  # the sign stands for a branch, which would not vectorise
                which[row] = greater(which[row], copysign(plane, least[row] - values[row]))
                least[row] = lesser(values[row], least[row])
        for row in range(job.reader.count):
            job.least[job.reader.start + row] = least[row]
            job.which[job.reader.start + row] = <int32_t>which[row]


def least_planes(points, const double[:, ::1] slopes):
    """At each of (n, d) points, the least of the linear functions with (k, d) slopes, and which."""
    cdef Planes job
    _memory = open_rows(&job.reader, points, None)
    cdef double[::1] least = np.empty(job.reader.n)
    cdef int32_t[::1] which = np.empty(job.reader.n, np.int32)
    job.slopes, job.count, job.least, job.which = &slopes[0, 0], len(slopes), &least[0], &which[0]
    with nogil:
        widest_compare_planes(&job)
    return np.asarray(least), np.asarray(which)


cdef struct Cell:
    Py_ssize_t start, stop  # its records
    double loss
    double threshold  # records whose slope along `axis` is above this form one half
    int axis


@cython.final
cdef class Splitter:
    """A heap of cells, the one that loses most on top.

    A record is a row's d coordinates, its d slopes, its weight and its number.
    """

    cdef double[:, ::1] records
    cdef unsigned char[::1] is_lower  # for each record, in the latest partition
    cdef Py_ssize_t[::1] misplaced
    cdef Cell* heap
    cdef Py_ssize_t size
    cdef int d

    cdef inline Cell measure(self, int d, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Moving a cell's rows to their mean gains about −½ Σ weight · Cov(x, slope)."""
        cdef double sums[MAX_WIDTH]
        cdef double products[MAX_WIDTH]
        cdef const double* first = &self.records[start, 0]
        cdef const double* record
        cdef double weight, offset, change, loss, most = 0, total = 0
        cdef int axis
        cdef Py_ssize_t row
        for axis in range(d):
            sums[axis] = sums[d + axis] = products[axis] = 0
        for row in range(start, stop):
            record = &self.records[row, 0]
            weight = record[2 * d]
            total += weight
            for axis in range(d):
                offset = weight * (record[axis] - first[axis])
                change = record[d + axis] - first[d + axis]
                sums[axis] += offset
                sums[d + axis] += weight * change
                products[axis] += offset * change
        cdef Cell cell = Cell(start, stop, 0, 0, 0)
        for axis in range(d):
            loss = sums[axis] * (sums[d + axis] / total) - products[axis]
            cell.loss += loss
            if loss > most:
                most = loss
                cell.axis = axis
                cell.threshold = first[d + axis] + sums[d + axis] / total
        return cell

    cdef inline Py_ssize_t partition(self, int d, Cell cell) noexcept nogil:
        """Put the lower half first, and return where the other starts.

        The records on the wrong side are listed first, without branches, and then swapped in pairs.
        """
        cdef Py_ssize_t width = 2 * d + 2, middle = cell.start, count = 0, row, i
        cdef double* records = &self.records[0, 0]
        cdef unsigned char* is_lower = &self.is_lower[0]
        cdef Py_ssize_t* misplaced = &self.misplaced[0]
        cdef double* first
        cdef double* second
        for row in range(cell.start, cell.stop):
            is_lower[row] = records[row * width + d + cell.axis] <= cell.threshold
            middle += is_lower[row]
        for row in range(cell.start, cell.stop):
            misplaced[count] = row
            count += is_lower[row] != (row < middle)
        for row in range(count // 2):
            first = records + misplaced[row] * width
            second = records + misplaced[count // 2 + row] * width
            for i in range(width):
                first[i], second[i] = second[i], first[i]
        return middle

    cdef inline void halve(self, int d, Cell cell) noexcept nogil:
        cdef Py_ssize_t middle = self.partition(d, cell)
        if cell.start < middle < cell.stop:
            self.push(self.measure(d, cell.start, middle))
            self.push(self.measure(d, middle, cell.stop))
        else:  # only rounding gave it a loss
            cell.loss = 0
            self.push(cell)

    cdef void push(self, Cell cell) noexcept nogil:
        cdef Py_ssize_t place = self.size
        self.size += 1
        while place and self.heap[(place - 1) // 2].loss < cell.loss:
            self.heap[place] = self.heap[(place - 1) // 2]
            place = (place - 1) // 2
        self.heap[place] = cell

    cdef Cell pop(self) noexcept nogil:
        cdef Cell top = self.heap[0]
        cdef Py_ssize_t place = 0, child = 1
        self.size -= 1
        while child < self.size:
            child += child + 1 < self.size and self.heap[child + 1].loss > self.heap[child].loss
            if self.heap[child].loss <= self.heap[self.size].loss:
                break
            self.heap[place] = self.heap[child]
            place = child
            child = 2 * place + 1
        self.heap[place] = self.heap[self.size]
        return top


def split(points, slopes, weights, Py_ssize_t count):
    """Halve the cell that loses most until there are `count`: (order, starts).

    `slopes` are the gradient of a concave function at the points, and a cell's loss is what that
    function gains when its points move to their mean. Cell i is order[starts[i]:starts[i + 1]].
    Cells that follow each other are neighbours, as a rule.
    """
    if 2 * points.shape[1] + 2 > MAX_WIDTH:
        raise ValueError("too many dimensions")
    cdef const double[:, :] places = points, gradients = slopes
    cdef const double[:] masses = weights
    cdef Py_ssize_t d = places.shape[1], i, axis
    cdef double[:, ::1] records = np.empty((places.shape[0], 2 * d + 2))
    cdef Splitter splitter = Splitter()
    cdef unsigned char[::1] memory = np.empty((count + 1) * sizeof(Cell), np.uint8)
    starts = np.empty(count, np.intp)
    cdef Py_ssize_t[::1] firsts = starts
    splitter.records = records
    splitter.is_lower = np.empty(len(points), np.uint8)
    splitter.misplaced = np.empty(len(points) + 1, np.intp)
    splitter.heap = <Cell*>&memory[0]
    splitter.d = points.shape[1]
    with nogil:
        for i in range(places.shape[0]):
            for axis in range(d):
                records[i, axis], records[i, d + axis] = places[i, axis], gradients[i, axis]
            records[i, 2 * d], records[i, 2 * d + 1] = masses[i], i
        splitter.push(splitter.measure(splitter.d, 0, splitter.records.shape[0]))
        while splitter.size < count and splitter.heap[0].loss > 0:
            if splitter.d == 2:  # a constant lets the compiler unroll the loops
                splitter.halve(2, splitter.pop())
            elif splitter.d == 3:
                splitter.halve(3, splitter.pop())
            elif splitter.d == 4:
                splitter.halve(4, splitter.pop())
            else:
                splitter.halve(splitter.d, splitter.pop())
        for i in range(splitter.size):
            firsts[i] = splitter.heap[i].start
    order = np.asarray(splitter.records)[:, 2 * splitter.d + 1].astype(np.intp)
    return order, np.sort(starts[:splitter.size])


def means(
    const double[:, :] points, const double[:] weights, const Py_ssize_t[::1] order,
    const Py_ssize_t[::1] starts,
):
    """The (k, d) weighted means and (k,) weights of the cells order[starts[i]:starts[i + 1]].

    Each is measured from its first point, which keeps a tied coordinate exact.
    """
    cdef Py_ssize_t count = starts.shape[0], cell, stop, first, i, axis
    cdef double[:, ::1] centres = np.zeros((count, points.shape[1]))
    cdef double[::1] totals = np.zeros(count)
    cdef double share
    with nogil:
        for cell in range(count):
            first, stop = order[starts[cell]], order.shape[0]
            if cell + 1 < count:
                stop = starts[cell + 1]
            for i in range(starts[cell], stop):
                totals[cell] += weights[order[i]]
            for i in range(starts[cell], stop):
                share = weights[order[i]] / totals[cell]
                for axis in range(points.shape[1]):
                    centres[cell, axis] += share * (points[order[i], axis] - points[first, axis])
            for axis in range(points.shape[1]):
                centres[cell, axis] += points[first, axis]
    return np.asarray(centres), np.asarray(totals)
