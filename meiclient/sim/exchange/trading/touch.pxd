cimport cython

from meiclient.sim.exchange.state.book cimport Book, Interest

@cython.locals(each=Interest)
cpdef local(Book book, bint is_bid)
cpdef best(Book book, bint is_bid)
cpdef bint is_reached(Book book, bint is_bid)
@cython.locals(leg=Book, at_bid=bint)
cpdef implied(Book book, bint is_bid)
cdef _better(bint is_bid, one, other)
