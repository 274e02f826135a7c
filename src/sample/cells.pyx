"""Split weighted points into cells, most finely where a concave function bends, and take means."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

include "rows.pxi"


cdef extern from * nogil:
    """
    WIDENED(sum_gradients)
    """
    void widest_sum_gradients(void* job)

cdef enum:
    MAX_WIDTH = 128  # numbers in a record
    MOST_OBLIQUE = 3  # the most axes in which a cut may take any direction
    SIGNAL_RECORDS = 1 << 22  # records that are halved between two looks for Ctrl-C
    SQUARINGS = 6  # of a matrix, to find its leading eigenvector

OBLIQUE_AXES = MOST_OBLIQUE


cdef struct Barrier:
    Reader reader
    const double* walls  # (count, d + 1)
    Py_ssize_t count
    double least_depth
    double* gradients  # (n, d)


cdef void sum_gradients "sum_gradients"(void* untyped) noexcept nogil:
    """The loop of `barrier_gradients`."""
    cdef Barrier* job = <Barrier*>untyped
    cdef Py_ssize_t d = job.reader.d, wall, axis, row
    cdef const double* columns = job.reader.columns
    cdef double depths[BLOCK]
    cdef double sums[MOST_OBLIQUE][BLOCK]
    cdef double number, least = job.least_depth
    while next_block(&job.reader):
        for axis in range(d):
            for row in range(BLOCK):
                sums[axis][row] = 0
        for wall in range(job.count):
            number = job.walls[wall * (d + 1) + d]
            for row in range(BLOCK):
                depths[row] = number
            for axis in range(d):
                number = job.walls[wall * (d + 1) + axis]
                for row in range(BLOCK):
                    depths[row] += number * columns[axis * BLOCK + row]
            for row in range(BLOCK):
                depths[row] = 1 / (greater(depths[row], 0) + least)
            for axis in range(d):
                number = job.walls[wall * (d + 1) + axis]
                for row in range(BLOCK):
                    sums[axis][row] += number * depths[row]
        for row in range(job.reader.count):
            for axis in range(d):
                job.gradients[(job.reader.start + row) * d + axis] = sums[axis][row]


def barrier_gradients(points, const double[:, ::1] walls, double least_depth):
    """At (n, d) points, the gradients of Σ log(a·x + b + least_depth) over the walls (a, b)."""
    if points.shape[1] > MOST_OBLIQUE:
        raise ValueError("too many dimensions")
    cdef Barrier job
    _memory = open_rows(&job.reader, points, None)
    cdef double[:, ::1] gradients = np.empty(points.shape)
    job.walls, job.count, job.least_depth = &walls[0, 0], len(walls), least_depth
    job.gradients = &gradients[0, 0]
    with nogil:
        widest_sum_gradients(&job)
    return np.asarray(gradients)


cdef inline void leading_row(double* matrix, int d, double* row) noexcept nogil:
    """The left eigenvector of a (d, d) matrix's largest eigenvalue: a row of a high power of it."""
    cdef double square[MOST_OBLIQUE * MOST_OBLIQUE]
    cdef double trace
    cdef int i, j, k, _turn, best = 0
    for _turn in range(SQUARINGS):
        trace = 0
        for i in range(d):
            for j in range(d):
                square[i * d + j] = 0
                for k in range(d):
                    square[i * d + j] += matrix[i * d + k] * matrix[k * d + j]
            trace += square[i * d + i]
        if not trace > 0:  # the eigenvalues are far from real, so any row will do
            break
        for i in range(d * d):
            matrix[i] = square[i] / trace
    for i in range(1, d):
        best = i if matrix[i * d + i] > matrix[best * d + best] else best
    for j in range(d):
        row[j] = matrix[best * d + j]


cdef struct Cell:
    Py_ssize_t start, stop  # its records
    double loss
    double threshold  # records whose slope along `axis` is above this form one half
    int axis
    double normal[MOST_OBLIQUE]  # for an oblique cut, normal · x stands for that slope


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
    cdef bint is_oblique

    cdef inline Cell measure_obliquely(
        self, int d, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        """The loss is the trace of M = −Σ weight · Cov(x, slope), which is about the covariance
        times the negated Hessian. The cut is across M's leading eigenvector."""
        cdef double sums[2 * MOST_OBLIQUE]
        cdef double matrix[MOST_OBLIQUE * MOST_OBLIQUE]
        cdef const double* first = &self.records[start, 0]
        cdef const double* record
        cdef double weight, offset, total = 0
        cdef int i, j
        cdef Py_ssize_t row
        for i in range(d):
            sums[i] = sums[d + i] = 0
            for j in range(d):
                matrix[i * d + j] = 0
        for row in range(start, stop):
            record = &self.records[row, 0]
            weight = record[2 * d]
            total += weight
            for i in range(d):
                offset = weight * (record[i] - first[i])
                sums[i] += offset
                sums[d + i] += weight * (record[d + i] - first[d + i])
                for j in range(d):
                    matrix[i * d + j] -= offset * (record[d + j] - first[d + j])
        cdef Cell cell
        cell.start, cell.stop, cell.loss, cell.threshold, cell.axis = start, stop, 0, 0, 0
        for i in range(d):
            for j in range(d):
                matrix[i * d + j] += sums[i] * (sums[d + j] / total)
            cell.loss += matrix[i * d + i]
        for i in range(d * d if cell.loss > 0 else 0):
            matrix[i] /= cell.loss
        leading_row(matrix, d, cell.normal)
        for i in range(d):
            cell.threshold += cell.normal[i] * (first[i] + sums[i] / total)
        return cell

    cdef inline Cell measure(self, int d, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """A cell's loss, and its cut: at the mean of the slope's component that adds most to it.

        Moving its rows to their mean gains about half of the loss, −Σ weight · Cov(x, slope).
        """
        cdef double sums[MAX_WIDTH]
        cdef double products[MAX_WIDTH]
        cdef const double* first = &self.records[start, 0]
        cdef const double* record
        cdef double weight, offset, change, loss, most = 0, total = 0
        cdef int axis
        cdef Py_ssize_t row
        if d <= MOST_OBLIQUE and self.is_oblique:
            return self.measure_obliquely(d, start, stop)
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
        cdef Cell cell
        cell.start, cell.stop, cell.loss, cell.threshold, cell.axis = start, stop, 0, 0, 0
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
        cdef double level
        cdef bint is_oblique = d <= MOST_OBLIQUE and self.is_oblique
        for row in range(cell.start, cell.stop):
            if is_oblique:
                level = cell.normal[0] * records[row * width]
                for i in range(1, d):
                    level += cell.normal[i] * records[row * width + i]
            else:
                level = records[row * width + d + cell.axis]
            is_lower[row] = level <= cell.threshold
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
        """Put the two halves of a cell on the heap."""
        cdef Py_ssize_t middle = self.partition(d, cell)
        if cell.start < middle < cell.stop:
            self.push(self.measure(d, cell.start, middle))
            self.push(self.measure(d, middle, cell.stop))
        else:  # only rounding gave it a loss
            cell.loss = 0
            self.push(cell)

    cdef void push(self, Cell cell) noexcept nogil:
        """Put a cell on the heap."""
        cdef Py_ssize_t place = self.size
        self.size += 1
        while place and self.heap[(place - 1) // 2].loss < cell.loss:
            self.heap[place] = self.heap[(place - 1) // 2]
            place = (place - 1) // 2
        self.heap[place] = cell

    cdef Cell pop(self) noexcept nogil:
        """Take the cell that loses most off the heap."""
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


def split(points, slopes, weights, Py_ssize_t count, bint is_oblique):
    """Halve the cell that loses most until there are `count`: (order, starts).

    `slopes` are the gradient of a concave function at the points, and a cell's loss is what that
    function gains when its points move to their mean. Cell i is order[starts[i]:starts[i + 1]].
    Cells that follow each other are neighbours, as a rule.

    A cell is halved at the mean of one component of the slope, which follows a crease exactly. If
    `is_oblique` and d ≤ 3, it is halved by a plane through its mean instead. That suits a smooth
    function, however much more it bends in one direction than in another.
    """
    if 2 * points.shape[1] + 2 > MAX_WIDTH:
        raise ValueError("too many dimensions")
    cdef const double[:, :] places = points, gradients = slopes
    cdef const double[:] masses = weights
    cdef Py_ssize_t d = places.shape[1], i, axis, halved = 0
    cdef double[:, ::1] records = np.empty((places.shape[0], 2 * d + 2))
    cdef Splitter splitter = Splitter()
    cdef unsigned char[::1] memory = np.empty((count + 1) * sizeof(Cell), np.uint8)
    starts = np.empty(count, np.intp)
    cdef Py_ssize_t[::1] firsts = starts
    splitter.records = records
    splitter.is_lower = np.empty(len(points), np.uint8)
    splitter.misplaced = np.empty(len(points) + 1, np.intp)
    splitter.heap = <Cell*>&memory[0]
    splitter.d, splitter.is_oblique = points.shape[1], is_oblique
    with nogil:
        for i in range(places.shape[0]):
            for axis in range(d):
                records[i, axis], records[i, d + axis] = places[i, axis], gradients[i, axis]
            records[i, 2 * d], records[i, 2 * d + 1] = masses[i], i
        splitter.push(splitter.measure(splitter.d, 0, splitter.records.shape[0]))
        while splitter.size < count and splitter.heap[0].loss > 0:
            halved += splitter.heap[0].stop - splitter.heap[0].start
            if halved > SIGNAL_RECORDS:
                halved = 0
                with gil:
                    PyErr_CheckSignals()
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
    cdef double fraction
    with nogil:
        for cell in range(count):
            first, stop = order[starts[cell]], order.shape[0]
            if cell + 1 < count:
                stop = starts[cell + 1]
            for i in range(starts[cell], stop):
                totals[cell] += weights[order[i]]
            for i in range(starts[cell], stop):
                fraction = weights[order[i]] / totals[cell]
                for axis in range(points.shape[1]):
                    centres[cell, axis] += fraction * (points[order[i], axis] - points[first, axis])
            for axis in range(points.shape[1]):
                centres[cell, axis] += points[first, axis]
    return np.asarray(centres), np.asarray(totals)
