cimport cython

ctypedef long long i64

cdef double SCALE, SNAP, LARGEST
cdef i64 MAX_SIZE

@cython.locals(at=i64, price=double, scaled=double, whole=i64)
cpdef i64 to_units(const double[::1] dollars, i64[::1] units, i64[::1] sizes, bint is_ask) except -2
@cython.locals(at=i64, price=double, scaled=double, whole=i64)
cpdef i64 to_references(const double[::1] dollars, i64[::1] units) except -2
@cython.locals(at=i64, scaled=double, whole=i64)
cpdef i64 to_steps(const double[::1] dollars, i64[::1] units) except -2
