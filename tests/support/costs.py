"""The cost of a change in rows, which no clock affects."""

import kbstore


def rows_read(kb, action, joined=False):
    """With `joined`, also the rows that joins make of them."""
    session = kb._sessions.acquire()
    state = session.engine.state
    before = state.pages.rows_read + joined * state.work
    action()
    session.release()
    return state.pages.rows_read + joined * state.work - before


def cost(rules, facts, change):
    with kbstore.open() as kb:
        kb.tell_many([rules, *facts])
        with kb.transaction():
            read = rows_read(kb, lambda: change(kb))
        kb.check()
        return read
