# Nested dissection (George, 1973) of a graph whose vertices have positions.
#
# A part is cut at the median of one coordinate, and the separator is a smallest vertex cover of the
# edges that cross the cut. So a knot joined to many far points costs one vertex, not its fan.

cdef enum Side:
    LEFT, RIGHT, SEPARATOR

cdef enum:
    DEAD_END = -2  # reached by a search that found no augmenting path


cdef double select(double* values, int size, int rank) noexcept nogil:
    """The value of the given rank, by Hoare's partitioning in place."""
    cdef int low = 0, high = size - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return values[rank]


@cython.final
cdef class Dissection:
    """The workspace of `dissect`. A *part* is a run of `order` that is still to be cut.

    Every neighbour of a part's vertex is in that part, or in a separator found earlier.
    """

    cdef const Py_ssize_t[::1] start
    cdef const int[::1] neighbours
    cdef const double[:, ::1] points
    cdef double[:, ::1] reach  # the largest coordinates among a vertex's neighbours
    cdef double[::1] values
    cdef int[::1] order, mate, visit, source, queue, stages
    cdef unsigned char[::1] side, best

    def __init__(self, start, neighbours, points):
        size = len(points)
        self.start, self.neighbours, self.points = start, neighbours, points
        self.reach, self.values = np.array(points), np.empty(size)
        self.order = np.arange(size, dtype=np.int32)
        self.mate, self.visit, self.source, self.queue = np.empty((4, size), np.int32)
        self.stages = np.zeros(size, np.int32)
        self.side, self.best = np.zeros((2, size), np.uint8)

    cdef void find_reach(self) noexcept nogil:
        """Fill in `reach`, by which `cut` skips the vertices that no edge takes across."""
        cdef Py_ssize_t vertex, axis, edge
        cdef double far
        for vertex in range(self.points.shape[0]):
            for axis in range(self.points.shape[1]):
                far = self.reach[vertex, axis]
                for edge in range(self.start[vertex], self.start[vertex + 1]):
                    far = max(far, self.points[self.neighbours[edge], axis])
                self.reach[vertex, axis] = far

    cdef bint augment(self, int root) noexcept nogil:
        """Grow the matching across the cut from a free left vertex, breadth first."""
        cdef int head = 0, tail = 1, left, right, i
        cdef Py_ssize_t edge
        self.queue[0] = root
        while head < tail:
            left = self.queue[head]
            head += 1
            for edge in range(self.start[left], self.start[left + 1]):
                right = self.neighbours[edge]
                if self.side[right] != RIGHT or self.visit[right] in (root, DEAD_END):
                    continue
                self.visit[right], self.source[right] = root, left
                if self.mate[right] == NONE:
                    while right != NONE:
                        left = self.source[right]
                        self.mate[right] = left
                        self.mate[left], right = right, self.mate[left]
                    return True
                self.queue[tail] = self.mate[right]
                tail += 1
        for i in range(1, tail):
            self.visit[self.mate[self.queue[i]]] = DEAD_END
        return False

    cdef double cut(self, int low, int high, int axis) noexcept nogil:
        """Mark the sides of a cut along `axis`. Returns its cost: 1 or more if it is useless."""
        cdef int size = high - low, below = 0, at_most = 0, cover = 0, i, vertex, other
        for i in range(size):
            self.values[i] = self.points[self.order[low + i], axis]
        cdef double x, median = select(&self.values[0], size, size // 2)
        for i in range(size):
            below += self.values[i] < median
            at_most += self.values[i] <= median
        cdef bint inclusive = at_most - size // 2 < size // 2 - below
        cdef int left = at_most if inclusive else below
        if left == 0 or left == size:
            return 1
        for i in range(low, high):
            vertex = self.order[i]
            x = self.points[vertex, axis]
            self.side[vertex] = LEFT if x < median or (inclusive and x == median) else RIGHT
            self.mate[vertex] = self.visit[vertex] = NONE
        for i in range(low, high):
            vertex = self.order[i]
            if self.side[vertex] == LEFT and self.reach[vertex, axis] >= median:
                cover += self.augment(vertex)
        # König's theorem: of each matched edge take the right end if a dead end, else the left.
        for i in range(low, high):
            vertex = self.order[i]
            other = self.mate[vertex]
            if self.side[vertex] == RIGHT and other != NONE:
                self.side[vertex if self.visit[vertex] == DEAD_END else other] = SEPARATOR
        return cover * <double>size / (2.0 * left * (size - left))

    cdef int gather(self, int low, int high, Side side) noexcept nogil:
        """Move the vertices of one side to the front of order[low:high]; return their end."""
        cdef int i
        for i in range(low, high):
            if self.side[self.order[i]] == side:
                self.order[low], self.order[i] = self.order[i], self.order[low]
                low += 1
        return low

    cdef void split(self, int low, int high, int levels) noexcept nogil:
        """Cut order[low:high] `levels` times over. A separator's stage is the levels left."""
        cdef int axis, i, middle, end
        cdef double cost, least = 1
        if levels == 0 or high - low < 2:
            return
        for axis in range(self.points.shape[1]):
            cost = self.cut(low, high, axis)
            if cost < least:
                least = cost
                for i in range(low, high):
                    self.best[self.order[i]] = self.side[self.order[i]]
        if least == 1:
            return
        for i in range(low, high):
            self.side[self.order[i]] = self.best[self.order[i]]
        middle = self.gather(low, high, LEFT)
        end = self.gather(middle, high, RIGHT)
        for i in range(end, high):
            self.stages[self.order[i]] = levels
        self.split(low, middle, levels - 1)
        self.split(middle, end, levels - 1)


def dissect(start, neighbours, points, int levels):
    """A stage for each vertex: `levels` on the first separator, and 0 off all of them."""
    cdef Dissection state = Dissection(start, neighbours, points)
    with nogil:
        state.find_reach()
        state.split(0, state.points.shape[0], levels)
    return np.asarray(state.stages)
