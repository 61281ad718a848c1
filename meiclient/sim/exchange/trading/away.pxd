cimport cython

from meiclient.sim.exchange.state.book cimport Book, Interest, i64

@cython.locals(is_bid=bint, price=i64, side=dict, touched=list, each=Interest)
cpdef on_move(Book book)
