"""What the latest triangulation of an `Envelope` says about each vertex and edge."""

import numpy as np

from libc.math cimport fabs

from mtp2core._kernels.envelope cimport (
    FREE, ROUNDING, Envelope, Face, after, area, before, distance, site,
)

cdef enum:
    HUB = 64  # neighbours; a vertex with more is a knot, which no local row would bind


cdef inline double face_area(Envelope mesh, int face) noexcept nogil:
    cdef const int* v = mesh.faces[face].vertex
    return area(&mesh.sites[v[0]], &mesh.sites[v[1]], &mesh.sites[v[2]])


def hinges(Envelope mesh):
    """Concavity across each inner edge, as (M, 4) columns and coefficients.

    The columns are the ends of the edge, and then the two vertices opposite it.
    """
    column_array = np.empty((3 * mesh.size, 4), np.int32)
    coefficient_array = np.empty((3 * mesh.size, 4))
    cdef int[:, ::1] columns = column_array
    cdef double[:, ::1] coefficients = coefficient_array
    cdef int here, i, j, other, count = 0
    cdef const Face* face
    cdef int* v
    cdef double* c
    cdef double largest
    cdef const site* s = mesh.sites
    with nogil:
        for here in range(mesh.n_faces):
            face = &mesh.faces[here]
            for i in range(3 if face.mark != FREE else 0):
                other = face.across[i]
                if other < here:
                    continue
                v, c = &columns[count, 0], &coefficients[count, 0]
                v[0], v[1], v[2] = face.vertex[after(i)], face.vertex[before(i)], face.vertex[i]
                for j in range(3):
                    if mesh.faces[other].across[j] == here:
                        v[3] = mesh.faces[other].vertex[j]
                # The affine dependence of the four points, positive on the edge's side.
                c[0] = area(&s[v[3]], &s[v[1]], &s[v[2]])
                c[1] = area(&s[v[0]], &s[v[3]], &s[v[2]])
                c[2], c[3] = -face_area(mesh, other), -face_area(mesh, here)
                largest = max(c[0], c[1], -c[2], -c[3])
                for j in range(4):
                    c[j] /= largest
                count += 1
    return column_array[:count], coefficient_array[:count]


cdef inline bint between(const site* p, const site* a, const site* b) noexcept nogil:
    """Whether p is on the segment ab, to rounding."""
    cdef double length = distance(a, b)
    return (
        max(distance(p, a), distance(p, b)) < length and fabs(area(p, a, b)) <= ROUNDING * length
    )


cdef bint continue_edge(
    const site* sites, int centre, int a, const int[:, ::1] link, int first, int last,
    int* vertices, double* shares,
) noexcept nogil:
    """Write `centre` as a mix of its neighbour `a` and the side of its link that faces `a`."""
    cdef const site* p = &sites[centre]
    cdef int i, j, b, c
    cdef double total
    for i in range(first, last):
        for j in range(2):
            b = link[i, j]
            if between(p, &sites[a], &sites[b]):
                vertices[0], vertices[1], vertices[2] = a, b, b
                total = distance(p, &sites[a]) + distance(p, &sites[b])
                shares[0] = distance(p, &sites[b]) / total
                shares[1], shares[2] = distance(p, &sites[a]) / total, 0
                return True
    for i in range(first, last):
        b, c = link[i, 0], link[i, 1]
        shares[1] = area(p, &sites[c], &sites[a])
        if shares[1] <= 0:
            continue
        shares[2] = area(p, &sites[a], &sites[b])
        if shares[2] > 0:
            shares[0] = area(p, &sites[b], &sites[c])
            vertices[0], vertices[1], vertices[2] = a, b, c
            total = shares[0] + shares[1] + shares[2]
            for j in range(3):
                shares[j] /= total
            return True
    return False


cdef inline bint same_set(const int* a, const int* b) noexcept nogil:
    cdef int i
    for i in range(3):
        if a[i] not in (b[0], b[1], b[2]) or b[i] not in (a[0], a[1], a[2]):
            return False
    return True


def continuations(Envelope mesh, const unsigned char[::1] on_grid):
    """Concavity through each vertex along each of its edges: (centres, vertices, shares).

    Each centre is the mix, by its (3,) shares, of its (3,) vertices. Rows along an axis among
    points `on_grid` are left out, since the grid has them.
    """
    cdef int[::1] start = np.zeros(mesh.size + 2, np.int32)
    cdef int[:, ::1] link = np.empty((3 * mesh.n_faces, 2), np.int32)
    room = 3 * mesh.n_faces + 1
    arrays = np.empty(room, np.int32), np.empty((room, 3), np.int32), np.empty((room, 3))
    cdef int[::1] centres = arrays[0]
    cdef int[:, ::1] vertices = arrays[1]
    cdef double[:, ::1] shares = arrays[2]
    cdef int here, i, j, p, a, first, count = 0
    cdef const Face* face
    with nogil:
        for here in range(mesh.n_faces):
            face = &mesh.faces[here]
            for i in range(3 if face.mark != FREE else 0):
                start[face.vertex[i] + 2] += 1
        for p in range(mesh.size):
            start[p + 2] += start[p + 1]
        for here in range(mesh.n_faces):
            face = &mesh.faces[here]
            for i in range(3 if face.mark != FREE else 0):
                j = start[face.vertex[i] + 1]
                link[j, 0], link[j, 1] = face.vertex[after(i)], face.vertex[before(i)]
                start[face.vertex[i] + 1] += 1
        for p in range(mesh.size):
            first = count
            for i in range(start[p], start[p + 1] if start[p + 1] - start[p] <= HUB else 0):
                a = link[i, 0]
                if not continue_edge(
                    mesh.sites, p, a, link, start[p], start[p + 1],
                    &vertices[count, 0], &shares[count, 0],
                ):
                    continue
                if (
                    shares[count, 2] == 0 and on_grid[p] and on_grid[a]
                    and on_grid[vertices[count, 1]]
                    and (mesh.sites[a].x == mesh.sites[p].x or mesh.sites[a].y == mesh.sites[p].y)
                ):
                    continue
                for j in range(first, count):
                    if same_set(&vertices[j, 0], &vertices[count, 0]):
                        break
                else:
                    centres[count] = p
                    count += 1
    return arrays[0][:count], arrays[1][:count], arrays[2][:count]
