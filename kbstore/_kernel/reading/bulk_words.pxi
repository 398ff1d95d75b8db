# The steps of giving tokens to more words than fit in memory. `_schema/bulk_words.py` has the method.
#
# An *entry* is a word's hash, its number in its block, and its length. A *position* counts the words of all
# the blocks. A word's *verdict* is its token, or if it is new, SMALL_NUMBER plus its first position.

cdef enum:
    PARTITION_BITS = 8

PARTITIONS = 1 << PARTITION_BITS


def guess_tokens(Lexicon lexicon not None, Cells cells not None):
    cdef WordSet words = cells.words
    cdef Rows tokens = new_rows(1, words.words.count), candidates
    cdef size i, step, hits = 0, misses = 0, count = len(lexicon), guess = count + 1
    cdef Reader word
    tokens.count = words.words.count
    memset(tokens.cells, 0, tokens.count * 4)
    for i in range(tokens.count):
        # The next word, or the one after it if that has gone from the input.
        lexicon.pages.expect_sweep(hits >= thresholds.many_rows)
        for step in range(min(2, count + 1 - guess) if misses < 4 else 0):
            lexicon.find_word(guess + step, &word)
            if same_word(word, words.words.word(i)):
                tokens.cells[i], guess, misses = guess + step, guess + step + 1, 0
                hits += 1
                break
        else:
            misses += 1
            # After 4, 8, 16... misses in a row, look one word up by its hash, and guess on from its token.
            if misses >= 4 and not misses & (misses - 1):
                candidates = lexicon.with_the_same_hash(words.hashes.slice(i, i + 1))
                if candidates.count and i + 1 < tokens.count and candidates.cells[0] < count:
                    lexicon.find_word(candidates.cells[0] + 1, &word)
                    if same_word(word, words.words.word(i + 1)):
                        guess, misses = candidates.cells[0] + 1, 0
    return tokens


def partitioned(Cells cells not None, Rows known not None):
    cdef WordList words = cells.words.words
    cdef Rows hashes = cells.words.hashes, starts = new_rows(2, PARTITIONS + 1)
    cdef u32 free[(1 << PARTITION_BITS) + 1][2]
    cdef u32* entry
    cdef size i, part
    cdef Reader word
    if words.text.used >= LAST_TOKEN or known.count * known.width != words.count:
        raise ValueError("the block is too large, or has other words")
    with nogil:
        memset(free, 0, sizeof(free))
        for i in range(words.count):
            if not known.cells[i]:
                part = (hashes.at(i)[0] >> (32 - PARTITION_BITS)) + 1
                free[part][0] += 1
                free[part][1] += words.ends[i] - words.start(i)
        for part in range(1 << PARTITION_BITS):
            free[part + 1][0] += free[part][0]
            free[part + 1][1] += free[part][1]
    memcpy(starts.cells, free, sizeof(free))
    cdef Rows entries = new_rows(3, free[1 << PARTITION_BITS][0])
    cdef bytes text = PyBytes_FromStringAndSize(NULL, free[1 << PARTITION_BITS][1])
    cdef u8* to = <u8*>PyBytes_AS_STRING(text)
    entries.count, starts.count = free[1 << PARTITION_BITS][0], PARTITIONS + 1
    with nogil:
        for i in range(words.count):
            if known.cells[i]:
                continue
            part, word = hashes.at(i)[0] >> (32 - PARTITION_BITS), words.word(i)
            entry = entries.at(free[part][0])
            entry[0], entry[1], entry[2] = hashes.at(i)[0], i, word.end - word.at
            memcpy(to + free[part][1], word.at, entry[2])
            free[part][0] += 1
            free[part][1] += entry[2]
    return entries, text, starts


cdef const u8* text_of(Rows entries, bytes text) except NULL:
    cdef size i, total = 0
    same_width(entries, 3)
    for i in range(entries.count):
        total += entries.at(i)[2] or len(text) + 1
    if total != len(text):
        raise ValueError("the entries do not fit the text")
    return <const u8*>PyBytes_AS_STRING(text)


cdef struct Part:
    const u32* entry
    const u32* end
    const u8* text
    u32 first_position
    size index


@cython.final
cdef class WordShare:
    cdef WordSet words
    # For each distinct word its first position, and for each entry its word's number.
    cdef Rows firsts, numbers

    def __cinit__(self, list parts not None):
        cdef HeapBlock memory = HeapBlock()
        cdef Part* unread = <Part*>memory.resize(len(parts) * sizeof(Part))
        cdef size count = 0, total = 0, i, partition
        cdef Rows entries
        # A copy, which keeps the parts alive whatever other threads do.
        parts = [(entries, text, position) for entries, text, position in parts]
        for entries, text, position in parts:
            unread[count].text, unread[count].first_position = text_of(<Rows?>entries, <bytes?>text), position
            unread[count].entry, unread[count].end = entries.cells, entries.at(entries.count)
            unread[count].index = total
            count, total = count + 1, total + entries.count
        self.words, self.firsts, self.numbers = WordSet(), new_rows(1, total), new_rows(1, total)
        self.words.expect(total, 0)
        memset(self.numbers.cells, 0, total * 4)
        self.numbers.count = total
        with nogil:
            # A partition at a time, so that the table of its words stays in the processor's cache.
            for partition in range(1 << PARTITION_BITS):
                for i in range(count):
                    self.take(unread + i, partition)
                if self.words.first < self.words.words.count:
                    self.words.forget()

    cdef inline int take(self, Part* part, size partition) except -1 nogil:
        cdef Reader word
        cdef size number
        while part.entry < part.end and part.entry[0] >> (32 - PARTITION_BITS) <= partition:
            word.at, word.end = part.text, part.text + part.entry[2]
            number = self.numbers.cells[part.index] = self.words.add_hashed(word, part.entry[0])
            if number == self.firsts.count:
                self.firsts.push()[0] = part.first_position + part.entry[1]
            part.entry, part.text, part.index = part.entry + 3, word.end, part.index + 1
        return 0


@cython.final
cdef class NewWords:
    """A bit for each position, set where a new word first comes. A word's token follows from its bit's rank."""

    cdef Lexicon lexicon
    cdef size positions
    cdef Rows bits
    # For every 64 bits, the token of the first new word among them.
    cdef Rows first_tokens

    def __cinit__(self, Lexicon lexicon not None, size positions):
        if not 0 <= positions < SMALL_NUMBERS:
            raise ValueError("there are too many positions")
        self.lexicon, self.positions, self.bits = lexicon, positions, new_rows(2, positions // 64 + INLINE_CELLS)
        memset(self.bits.cells, 0, (positions // 64 + 1) * 8)

    def judge(self, WordShare share not None):
        cdef Rows verdicts = self.lexicon.known_tokens(share.words)
        cdef size i
        cdef u32 position
        for i in range(verdicts.count):
            if not verdicts.cells[i]:
                position = share.firsts.cells[i]
                if position >= self.positions or self.first_tokens is not None:
                    raise ValueError("the word comes too late")
                (<u64*>self.bits.cells)[position >> 6] |= <u64>1 << (position & 63)
                verdicts.cells[i] = SMALL_NUMBER + position
        return translate(share.numbers, verdicts)

    cdef int count_bits(self) except -1:
        cdef size i, token = len(self.lexicon) + 1
        self.first_tokens = new_rows(1, self.positions // 64 + 1)
        for i in range(self.positions // 64 + 1):
            self.first_tokens.push()[0] = token
            token += __builtin_popcountll((<u64*>self.bits.cells)[i])
        return 0

    def admit(self, Rows entries not None, bytes text not None, Rows verdicts not None, Rows known not None, u32 first_position):
        cdef const u8* start = text_of(entries, text)
        cdef Rows tokens = copy_of(known), fresh = new_rows(2, 0), own = new_rows(3, known.count)
        cdef size i, offset = 0
        cdef u32 token, position, number
        cdef Reader word
        if known.width != 1 or verdicts.width != 1 or verdicts.count != entries.count:
            raise ValueError("each entry needs a verdict")
        if self.first_tokens is None:
            self.count_bits()
        memset(own.cells, 0, known.count * 12)
        for i in range(entries.count):
            token, number = verdicts.cells[i], entries.at(i)[1]
            position = token - SMALL_NUMBER
            if number >= known.count or token >= SMALL_NUMBER and position >= self.positions:
                raise ValueError("an entry or a verdict is out of range")
            if token >= SMALL_NUMBER:
                token = self.first_tokens.cells[position >> 6] + __builtin_popcountll(
                    (<u64*>self.bits.cells)[position >> 6] & ((<u64>1 << (position & 63)) - 1)
                )
                if position == first_position + number:
                    own.at(number)[0], own.at(number)[1], own.at(number)[2] = entries.at(i)[0], offset, entries.at(i)[2]
            tokens.cells[number] = token
            offset += entries.at(i)[2]
        for i in range(known.count):
            if own.at(i)[2]:
                word.at, word.end = start + own.at(i)[1], start + own.at(i)[1] + own.at(i)[2]
                if self.lexicon.admit(word, own.at(i)[0], fresh) != tokens.cells[i]:
                    raise RuntimeError("another word was given a token while these were being admitted")
        self.lexicon.by_hash.enqueue(True, fresh)
        return tokens
