from meiclient.sim.exchange.state.book cimport Book

cpdef on_move(Book book)
