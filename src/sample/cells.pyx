"""Gather the rows of a large sample into cells."""

cimport cython

import numpy as np

cdef enum:
    MAX_WIDTH = 128  # numbers in a record


def accumulate(
    const double[:, ::1] points, const double[::1] weights,
    const double[::1] origin, const double[::1] scale,
    const double[:, ::1] to_cells, const unsigned char[:, ::1] open_cells,
):
    """Sum the rows that fall in open cells: (sums, the indices of the other rows).

    A row is taken to p = (row − origin) · scale, and lies in the cell ⌊to_cells · (p, 1)⌋.
    `sums[i, j]` is Σ weight · (1, p). `weights` may be None, for ones.
    """
    cdef Py_ssize_t side = open_cells.shape[0], row, i, j, count = 0
    sum_array, other_array = np.zeros((side, side, 3)), np.empty(points.shape[0], np.intp)
    cdef double[:, :, ::1] sums = sum_array
    cdef Py_ssize_t[::1] others = other_array
    cdef bint weighted = weights is not None
    cdef double x, y, u, v, weight = 1
    with nogil:
        for row in range(points.shape[0]):
            x = (points[row, 0] - origin[0]) * scale[0]
            y = (points[row, 1] - origin[1]) * scale[1]
            u = to_cells[0, 0] * x + to_cells[0, 1] * y + to_cells[0, 2]
            v = to_cells[1, 0] * x + to_cells[1, 1] * y + to_cells[1, 2]
            if 0 <= u < side and 0 <= v < side and open_cells[<int>u, <int>v]:
                i, j = <int>u, <int>v
                if weighted:
                    weight = weights[row]
                sums[i, j, 0] += weight
                sums[i, j, 1] += weight * x
                sums[i, j, 2] += weight * y
            else:
                others[count] = row
                count += 1
    return sum_array, other_array[:count]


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
        """Put the lower half first, and return where the other starts. No branch is a guess."""
        cdef Py_ssize_t middle = cell.start, row
        cdef double* record
        cdef double* upper
        cdef int i
        for row in range(cell.start, cell.stop):
            record, upper = &self.records[row, 0], &self.records[middle, 0]
            middle += record[d + cell.axis] <= cell.threshold
            for i in range(2 * d + 2):
                record[i], upper[i] = upper[i], record[i]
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
    records = np.column_stack([points, slopes, weights, np.arange(len(points), dtype=float)])
    cdef Splitter splitter = Splitter()
    cdef unsigned char[::1] memory = np.empty((count + 1) * sizeof(Cell), np.uint8)
    starts = np.empty(count, np.intp)
    cdef Py_ssize_t[::1] firsts = starts
    cdef Py_ssize_t i
    splitter.records = np.ascontiguousarray(records)
    splitter.heap = <Cell*>&memory[0]
    splitter.d = points.shape[1]
    with nogil:
        splitter.push(splitter.measure(splitter.d, 0, splitter.records.shape[0]))
        while splitter.size < count and splitter.heap[0].loss > 0:
            if splitter.d == 2:  # a constant lets the compiler unroll the loops
                splitter.halve(2, splitter.pop())
            else:
                splitter.halve(splitter.d, splitter.pop())
        for i in range(splitter.size):
            firsts[i] = splitter.heap[i].start
    order = np.asarray(splitter.records)[:, 2 * splitter.d + 1].astype(np.intp)
    return order, np.sort(starts[:splitter.size])
