cimport cython

ctypedef long long i64

cdef i64 HEADER, LENGTH, KIND, SESSION, DATA

@cython.locals(size=i64, start=i64, count=i64, length=i64)
cpdef i64 run_length(bytes data, i64 session)
@cython.locals(sequence=i64, index=i64)
cpdef i64 first_sequence(bytes run)
cpdef i64 skip(bytes run, i64 start, i64 count)
