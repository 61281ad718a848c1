cimport cython

cdef double _INFINITY

# Money stays in Python's integers, which cannot wrap.
@cython.final
cdef class Holding:
    cdef public double mark
    cdef readonly long long net, multiplier
    cdef readonly object unpriced, cost, fees, cash
    cdef readonly list entries

    cpdef set_mark(self, double mark)

@cython.locals(each=Holding)
cpdef list open_rows(dict holdings)
@cython.locals(each=Holding)
cpdef list nets(dict holdings, list rows)
@cython.locals(each=Holding, at=Py_ssize_t)
cpdef set_marks(dict holdings, list rows, list marks)
@cython.locals(each=Holding, value=double, cost=object, fees=object, cash=object)
cpdef tuple add_up(holdings)
