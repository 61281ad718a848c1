cimport cython

ctypedef long long i64

cdef double SCALE, SNAP, LARGEST

@cython.locals(at=i64, price=double, scaled=double, whole=i64)
cpdef i64 to_units(const double[::1] dollars, i64[::1] units, i64[::1] sizes, bint is_ask) except -2
