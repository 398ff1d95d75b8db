# The sizes at which the kernel changes its method. No result depends on them, and a store that was
# written under some can be read under any others. Tests shrink them, so that small cases take every path.

cdef struct Thresholds:
    # How full a page is made, in bytes.
    size page_bytes
    # A child with more inline tokens than this becomes a node of its own.
    size most_inline
    # Rows fetched at first for one key, and rows in the first batch of a join for each row on its left.
    size first_fetch
    size first_matches
    # Runs of changes are merged, whatever their sizes, up to this many rows.
    size small_run
    # A change of up to so many rows goes straight into the runs.
    size few_changes
    # Tombstones in memory are written out when there are this many and a few rows come back, or when
    # look-ups have passed over this many.
    size many_removed
    # A write goes straight to a table's base if it has at most so many rows, or one in so many of the base's.
    size direct_rows
    size direct_share
    # The side tries hold at most one row for so many of the base's.
    size side_share
    # So many rows of a write are judged together to be dense or sparse, and so many are folded at once.
    size stretch_rows
    size folded_rows
    # The most pages of one node in the cache. With more, making room in their list costs more than decoding.
    size cached_pages
    # Up to so many rows are sorted by insertion; at most FEW_ROWS.
    size few_rows
    # So many numbers and their spare copy stay in the processor's cache; at least 8.
    size cached_numbers
    # How far the lexicon's caches may grow, in words.
    size cached_words
    # A batch of up to so many words goes through the cache of tokens.
    size few_words
    # Joins are compared by their matches for a row, counted up to this at first.
    size first_count
    # So many calculated values wait for their tokens, and so many failures to be reported.
    size values_at_once
    # Readers of input remember up to two to the power of this many words.
    size recent_word_bits
    # A batch of so many rows is large: it sweeps over a table, and other threads may run while it is sorted.
    size many_rows
    # A column's tokens are numbered by a table if that needs at most so many slots for each row.
    size slots_for_a_row
    # Past so many matches, a job's conclusions are looked up before they are queued.
    size large_join
    # Jobs may derive so many facts for each suspect that waits, and the square of it besides.
    size head_start
    # The stamps of a young store rise by so much.
    size stamp_gap


cdef Thresholds thresholds = Thresholds(
    page_bytes=940,
    most_inline=160,
    first_fetch=64,
    first_matches=16,
    small_run=48,
    few_changes=8,
    many_removed=1024,
    direct_rows=4096,
    direct_share=2000,
    side_share=8,
    stretch_rows=64,
    folded_rows=1 << 16,
    cached_pages=1 << 15,
    few_rows=32,
    cached_numbers=24000,
    cached_words=1 << 18,
    few_words=16,
    first_count=32,
    values_at_once=2048,
    recent_word_bits=14,
    many_rows=4096,
    slots_for_a_row=8,
    large_join=1 << 20,
    head_start=32,
    stamp_gap=256,
)


def swap_thresholds(dict changes):
    global thresholds
    cdef dict old = thresholds
    cdef Thresholds new = old | changes
    if changes.keys() - old.keys() or min(changes.values(), default=1) < 1:
        raise ValueError("a threshold is unknown, or less than 1")
    if new.few_rows > FEW_ROWS or new.cached_numbers < 8:
        raise ValueError("a threshold of sorting is out of its range")
    thresholds = new
    return old
