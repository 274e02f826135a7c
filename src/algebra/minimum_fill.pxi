# Greedy elimination of the vertex that adds the fewest edges, on the quotient graph.
#
# An eliminated vertex becomes an element: the clique of its neighbours, held as one list. Degrees
# are bounded as by Amestoy, Davis and Duff (1996), and turned into an estimate of the fill as by
# Rothberg and Eisenstat (1998).

cdef enum:
    HUB = 10  # times √size neighbours; such a vertex goes last, since updating it is quadratic

cdef struct Node:
    Py_ssize_t start  # of its list: in `lists` for a variable, and in `cliques` for an element
    int length
    int elements  # how many entries of a variable's list are elements; they come first
    int weight  # the vertices that a live variable stands for, and 0 once it is gone
    int degree  # a bound on the weight of its neighbours, which is exact for an element
    int seen  # the last pivot that reached it
    int outside  # the weight of an element's variables outside that pivot's clique
    int checksum  # of a variable's list
    int alike  # the next variable with the same checksum

# Each score has a ring of the variables with that score. Its head is the link `size + score`.
cdef struct Link:
    int before
    int after


@cython.final
cdef class Elimination:
    """A greedy order for a graph from `adjacency`, which finishes each of the `stages` in turn.

    `operations` is the cost of the factorisation in that order. `owner` leads from a vertex to its
    pivot, and `parent` to the pivot that absorbed that one. The node `size` is the root, which owns
    the hubs.
    """

    cdef Node* nodes
    cdef Link* links
    cdef int* cliques
    cdef Py_ssize_t used, capacity
    cdef int[::1] lists, by_checksum, marks, owner, parent, own, border, pivots
    cdef const int[::1] stages
    cdef int size, left, stage, lowest, count
    cdef readonly double operations

    def __init__(self, const Py_ssize_t[::1] start, neighbours, stages):
        size = self.size = self.left = len(stages)
        self.stages = stages
        self.lists = np.append(neighbours, np.int32(0))
        self.by_checksum = np.full(2 << size.bit_length(), NONE, np.int32)
        self.marks = np.full(size, NONE, np.int32)
        self.owner = np.arange(size + 1, dtype=np.int32)
        self.parent = np.full(size + 1, size, np.int32)
        self.own, self.border, self.pivots = np.zeros((3, size + 1), np.int32)
        self.nodes = <Node*>calloc(size, sizeof(Node))
        self.links = <Link*>calloc(3 * size + 1, sizeof(Link))
        if self.nodes == NULL or self.links == NULL:
            raise MemoryError
        cdef int last_stage = stages.max()
        with nogil:
            self.begin(start)
            for self.stage in range(last_stage + 1):
                self.run_stage()
            self.pivots[self.count] = self.size
            self.count += 1

    def __dealloc__(self):
        free(self.nodes)
        free(self.links)
        free(self.cliques)

    cdef void begin(self, const Py_ssize_t[::1] start) noexcept nogil:
        """Make every vertex a variable, but for the hubs."""
        cdef int vertex
        cdef Node* node
        for vertex in range(3 * self.size + 1):
            self.links[vertex] = Link(vertex, vertex)
        for vertex in range(self.size):
            node = &self.nodes[vertex]
            node.start = start[vertex]
            node.length = node.degree = start[vertex + 1] - start[vertex]
            node.seen = NONE
            node.weight = 1
            if node.length > HUB * sqrt(self.size):
                node.weight = 0
                self.owner[vertex] = self.size
                self.own[self.size] += 1

    cdef int run_stage(self) except -1 nogil:
        """Eliminate the variables of this stage, least fill first."""
        cdef int vertex, pivot
        self.lowest = 3 * self.size + 1
        for vertex in range(self.size):
            if self.nodes[vertex].weight:
                self.enqueue(vertex, 0)
        while self.lowest <= 3 * self.size:
            pivot = self.links[self.lowest].after
            if pivot == self.lowest:
                self.lowest += 1
                continue
            self.form_clique(pivot)
            self.prune_lists(pivot)
            self.merge_twins(pivot)
            self.score_clique(pivot)
        return 0

    cdef inline void enqueue(self, int vertex, float joined) noexcept nogil:
        """File a variable by its fill, given that `joined` of its neighbours form a clique."""
        if self.stages[vertex] > self.stage:
            return
        cdef float degree = self.nodes[vertex].degree
        cdef float fill = (degree - joined) * (degree + joined) / sqrtf(self.nodes[vertex].weight)
        cdef int head = self.size + min(<int>(2 * sqrtf(fill)), 2 * self.size)
        cdef int after = self.links[head].after
        self.links[vertex] = Link(head, after)
        self.links[after].before = self.links[head].after = vertex
        self.lowest = min(self.lowest, head)

    cdef inline void dequeue(self, int vertex) noexcept nogil:
        """Take a variable out of the ring of its score."""
        cdef Link link = self.links[vertex]
        self.links[link.after].before = link.before
        self.links[link.before].after = link.after
        self.links[vertex] = Link(vertex, vertex)

    cdef inline int collect(self, const int* found, int count, int pivot, int end) noexcept nogil:
        """Append the live variables that are new to the pivot's clique, and return its length."""
        cdef int* clique = self.cliques + self.used
        cdef Node* node
        cdef int i
        for i in range(count):
            node = &self.nodes[found[i]]
            clique[end] = found[i]
            end += (node.weight > 0) & (node.seen != pivot)
            node.seen = pivot
        return end

    cdef int form_clique(self, int pivot) except -1 nogil:
        """Turn the pivot into an element, which absorbs the elements that it was in."""
        cdef Node* node = &self.nodes[pivot]
        cdef Node* element
        cdef const int* entries = &self.lists[node.start]
        cdef int* larger
        cdef int i, length
        if self.used + self.size >= self.capacity:
            self.capacity = 4 * (self.used + self.size)
            larger = <int*>realloc(self.cliques, self.capacity * sizeof(int))
            if larger == NULL:
                raise MemoryError
            self.cliques = larger
        self.dequeue(pivot)
        self.own[pivot] = node.weight
        node.weight = 0
        length = self.collect(entries + node.elements, node.length - node.elements, pivot, 0)
        for i in range(node.elements):
            element = &self.nodes[entries[i]]
            if element.degree:
                length = self.collect(self.cliques + element.start, element.length, pivot, length)
                element.degree = 0
                self.parent[entries[i]] = pivot
        node.start = self.used
        node.length = length
        return 0

    cdef void prune_lists(self, int pivot) noexcept nogil:
        """Drop what the new clique covers from its variables' lists, and bound what is left."""
        cdef Node* nodes = self.nodes
        cdef Node* node
        cdef Node* other
        cdef const int* clique = self.cliques + nodes[pivot].start
        cdef int* entries
        cdef int i, j, vertex, entry, kept, elements, live, weight
        cdef Py_ssize_t beyond
        cdef unsigned int checksum

        # How much of each neighbouring element lies outside the clique.
        for i in range(nodes[pivot].length):
            self.dequeue(clique[i])
            node = &nodes[clique[i]]
            entries = &self.lists[node.start]
            weight = node.weight
            for j in range(node.elements):
                other = &nodes[entries[j]]
                live = -(other.seen == pivot)
                other.outside = (other.outside & live | other.degree & ~live) - weight
                other.seen = pivot

        for i in range(nodes[pivot].length):
            vertex = clique[i]
            node = &nodes[vertex]
            entries = &self.lists[node.start]
            kept = beyond = checksum = 0
            for j in range(node.elements):
                entry = entries[j]
                other = &nodes[entry]
                if other.outside == 0:  # the clique covers this element too
                    other.degree = 0
                    self.parent[entry] = pivot
                live = other.outside > 0
                entries[kept] = entry
                kept += live
                beyond += other.outside & -live
                checksum += entry & -live
            elements = kept
            for j in range(node.elements, node.length):
                entry = entries[j]
                other = &nodes[entry]
                live = (other.weight > 0) & (other.seen != pivot)
                entries[kept] = entry
                kept += live
                beyond += other.weight & -live
                checksum += entry & -live
            if kept == 0:  # it has no neighbours but the pivot's, so it goes at no cost
                self.owner[vertex] = pivot
                self.own[pivot] += node.weight
                node.weight = 0
                continue
            # There is room, since the pivot or one of its elements has left the list.
            entries[kept] = entries[elements]
            entries[elements] = pivot
            node.elements = elements + 1
            node.length = kept + 1
            node.degree = min(node.degree, beyond)
            checksum &= self.by_checksum.shape[0] - 1
            self.nodes[vertex].checksum = checksum
            self.nodes[vertex].alike = self.by_checksum[checksum]
            self.by_checksum[checksum] = vertex

    cdef void merge_twins(self, int pivot) noexcept nogil:
        """Variables with the same list become one."""
        cdef const int* clique = self.cliques + self.nodes[pivot].start
        cdef int i, vertex, twin
        for i in range(self.nodes[pivot].length):
            if self.nodes[clique[i]].weight == 0:
                continue
            vertex = self.by_checksum[self.nodes[clique[i]].checksum]
            self.by_checksum[self.nodes[clique[i]].checksum] = NONE
            while vertex != NONE:
                twin = self.nodes[vertex].alike if self.nodes[vertex].weight else NONE
                while twin != NONE:
                    if self.nodes[twin].weight and self.are_twins(vertex, twin):
                        self.nodes[vertex].weight += self.nodes[twin].weight
                        self.nodes[twin].weight = 0
                        self.owner[twin] = vertex
                    twin = self.nodes[twin].alike
                vertex = self.nodes[vertex].alike

    cdef bint are_twins(self, int vertex, int twin) noexcept nogil:
        """Whether two variables are of one stage, and have the same neighbours."""
        cdef const int* first = &self.lists[self.nodes[vertex].start]
        cdef const int* second = &self.lists[self.nodes[twin].start]
        cdef int i, shared = 0, length = self.nodes[vertex].length
        if self.nodes[twin].length != length or self.stages[twin] != self.stages[vertex]:
            return False
        for i in range(length):
            self.marks[second[i]] = 0
        for i in range(length):
            self.marks[first[i]] = 1
        for i in range(length):
            shared += self.marks[second[i]]
        return shared == length

    cdef void score_clique(self, int pivot) noexcept nogil:
        """Finish the degrees of the clique's variables, and queue them again."""
        cdef Node* element = &self.nodes[pivot]
        cdef Node* node
        cdef int* clique = self.cliques + element.start
        cdef int i, length = 0, weight = 0
        for i in range(element.length):
            node = &self.nodes[clique[i]]
            clique[length] = clique[i]
            length += node.weight > 0
            weight += node.weight
        self.left -= self.own[pivot]
        for i in range(length):
            node = &self.nodes[clique[i]]
            node.degree = min(node.degree + weight, self.left) - node.weight
            self.enqueue(clique[i], weight - node.weight)
        element.length = length
        element.degree = self.border[pivot] = weight
        self.used += length
        self.pivots[self.count] = pivot
        self.count += 1
        self.operations += front_operations(self.own[pivot], weight)
