# Dictionary encoding. Each word, number or group is interned as a 32-bit token. Tokens count from 1,
# in the order in which words first came. Pages of words lead from a token to its word:
#
#   "w" | the last token of the page (4 bytes, big-endian)   ->   [word, word, ...]
#
# A table of (hash, token) rows leads from a word to its token. Hashes collide, so the word is then compared.

cdef enum:
    LONGEST_CACHED = 200
    ROWS_AHEAD = 12
    # No group that the limits allow has more members, counting those of its inner groups.
    MOST_MEMBERS = 102000

cdef struct CachedNumber:
    double number
    u32 token

cdef bytes WORDS_TAG = b"w"


@cython.final
cdef class Lexicon:
    cdef Pages pages
    cdef readonly Table by_hash
    cdef TrieNode node
    # The words that are in no page yet, and those of the page that was read last.
    cdef WordList unwritten, page
    cdef u32 written, page_first
    cdef readonly list new_groups
    # Making a set costs as much as looking up one word, so a small one is used again.
    cdef WordSet spare_words
    cdef dict token_cache
    cdef list term_cache
    cdef Rows cached_tokens
    cdef size misses, members_left
    # The numbers that calculations have read, which need no Python object.
    cdef HeapBlock number_block
    cdef CachedNumber* numbers
    cdef size number_slots, number_misses
    # Whether so many words are being read, in the order of their tokens, that their pages are not cached.
    cdef bint is_swept

    def __cinit__(self, Pages pages not None, u32 count):
        self.pages, self.written = pages, count
        self.by_hash = Table(pages, b"h", b"", (0, 1), True)
        self.node = pages.cache.node(WORDS_TAG, 1)
        self.unwritten, self.page = WordList(), WordList()
        self.new_groups, self.token_cache = [], {}
        self.make_term_cache(64)

    def __len__(self):
        return self.written + self.unwritten.count

    cdef int make_term_cache(self, size slots) except -1:
        cdef Rows tokens = new_rows(1, slots)
        memset(tokens.cells, 0, slots * 4)
        self.term_cache = [None] * slots
        self.cached_tokens, self.misses = tokens, 0
        return 0

    cdef int find_word(self, u32 token, Reader* word) except -1:
        if token == 0 or token > self.written + self.unwritten.count:
            damaged("a token has no word")
        if token > self.written:
            word[0] = self.unwritten.word(token - self.written - 1)
            return 0
        if not self.page_first <= token < self.page_first + self.page.count:
            self.turn_to(token)
        word[0] = self.page.word(token - self.page_first)
        return 0

    cdef int turn_to(self, u32 token) except -1:
        cdef Page page = self.node.next_page(token)
        if page is None or token < page.low:
            page = Page.__new__(Page)
            if not self.pages.find(WORDS_TAG, token, &page.fence):
                damaged("a page of words is missing")
            page.words = WordList()
            page.words.read_page(self.pages.entries.value)
            if page.words.count > page.fence or page.fence - page.words.count >= token:
                damaged("a page of words is missing")
            page.low = page.fence - page.words.count + 1
            # A reader that goes through the words in order would only empty the cache.
            if page.low != self.page_first + self.page.count and not self.is_swept:
                cost = page.words.text.room + page.words.room * sizeof(size)
                self.pages.cache.keep(self.node, page, cost, self.pages.cache_room())
        self.page, self.page_first = page.words, page.low
        return 0

    cdef inline bint read_number(self, u32 token, double* number) except -1:
        """False unless it is a number that a double holds exactly, and that is quick to read."""
        if token >= SMALL_NUMBER:
            number[0] = token - SMALL_NUMBER
            return True
        if not self.number_slots or self.numbers[token & (self.number_slots - 1)].token != token or not token:
            self.cache_number(token)
        number[0] = self.numbers[token & (self.number_slots - 1)].number
        return isfinite(number[0])

    cdef inline void expect_number(self, u32 token) noexcept:
        """It will be read soon. The cache is too large for the processor's own."""
        if self.number_slots and token < SMALL_NUMBER:
            __builtin_prefetch(self.numbers + (token & (self.number_slots - 1)))

    cdef int cache_number(self, u32 token) except -1:
        cdef Reader word
        cdef double number = INFINITY
        self.find_word(token, &word)
        if word.at[0] == FRACTION_TAG:
            word.at += 1
            number = read_fraction(take(&word, 8))
        elif word.at[0] == DIGITS_TAG and word.end - word.at <= 6 + 15:
            number = read_atom(word)
        self.number_misses += 1
        if 8 * self.number_misses > self.number_slots and self.number_slots < 4 * thresholds.cached_words:
            self.grow_number_cache()
        self.numbers[token & (self.number_slots - 1)] = CachedNumber(number, token)
        return 0

    cdef int grow_number_cache(self) except -1:
        cdef size slots = max(4 * self.number_slots, 16), i
        cdef HeapBlock block = HeapBlock.__new__(HeapBlock)
        cdef CachedNumber* numbers = <CachedNumber*>block.resize(slots * sizeof(CachedNumber))
        memset(numbers, 0, slots * sizeof(CachedNumber))
        for i in range(self.number_slots):
            if self.numbers[i].token:
                numbers[self.numbers[i].token & (slots - 1)] = self.numbers[i]
        self.number_block, self.numbers, self.number_slots = block, numbers, slots
        return 0

    cdef inline object term_of(self, u32 token):
        self.members_left = MOST_MEMBERS
        return self.nested_term(token, 0)

    cdef object nested_term(self, u32 token, int depth):
        if token >= SMALL_NUMBER:
            return token - SMALL_NUMBER
        cdef size slot = token & (len(self.term_cache) - 1)
        if token and self.cached_tokens.cells[slot] == token:
            return self.term_cache[slot]
        cdef Reader word
        self.find_word(token, &word)
        cdef size before = self.members_left, length = word.end - word.at
        term = self.read_group(word, depth) if is_group(word.at[0]) else read_atom(word)
        if length > LONGEST_CACHED:
            self.members_left -= 8
        elif before - self.members_left < 8:
            self.misses += 1
            if self.misses > len(self.term_cache) and len(self.term_cache) < thresholds.cached_words:
                self.make_term_cache(len(self.term_cache) * 8)
            slot = token & (len(self.term_cache) - 1)
            self.cached_tokens.cells[slot], self.term_cache[slot] = token, term
        return term

    cdef tuple read_group(self, Reader word, int depth):
        cdef Rows members = group_members(word)
        cdef size i
        self.members_left -= members.count
        if depth > 102 or self.members_left < -8 * MOST_MEMBERS:
            damaged("a group contains itself")
        return tuple([self.nested_term(members.cells[i], depth + 1) for i in range(members.count)])

    def term(self, u32 token):
        return self.term_of(token)

    cpdef list terms(self, Rows rows):
        if rows is None:
            raise TypeError("rows are needed")
        cdef size i, c
        cdef list out = []
        cdef tuple row
        for i in range(rows.count):
            row = PyTuple_New(rows.width)
            for c in range(rows.width):
                term = self.term_of(rows.at(i)[c])
                Py_INCREF(term)
                PyTuple_SET_ITEM(row, c, term)
            out.append(row)
        return out

    def dicts(self, Rows rows not None, tuple names):
        same_width(rows, len(names))
        cdef size i, c
        cdef list out = []
        cdef dict row
        for i in range(rows.count):
            row = {}
            for c in range(rows.width):
                row[names[c]] = self.term_of(rows.at(i)[c])
            out.append(row)
        return out

    def tokens(self, terms, bint create):
        cdef Rows tokens = self.encode(terms if type(terms) is list else list(terms), create)
        return row_tuple(tokens.cells, tokens.count)

    def rows(self, size width, list rows, bint create):
        cdef list terms = []
        for row in rows:
            if len(row) != width:
                raise ValueError("a row has another width")
            terms.extend(row)
        cdef Rows tokens = self.encode(terms, create)
        tokens.width, tokens.count, tokens.room = width, len(rows), len(rows)
        return tokens

    def is_row_of(self, Table table not None, terms):
        cdef Rows row = self.encode(terms if type(terms) is list else list(terms), False)
        row.width, row.count, row.room = row.count, 1, 1
        return table.filter_by_presence(row, True).count > 0

    def tokens_of_cells(self, Cells cells not None):
        cdef WordSet distinct = WordSet()
        cdef Rows numbers = numbers_in(distinct, cells.words)
        return translate(numbers, self.resolve(distinct, True))

    cdef Rows encode(self, list terms, bint create):
        """The token of each term; 0 for an unknown one, unless `create`."""
        if len(terms) > thresholds.few_words:
            return self.encode_batch(terms, create)
        cdef dict cache = self.token_cache
        cdef Rows tokens = new_rows(1, len(terms)), found
        cdef list unknown = []
        cdef size i, j = 0
        for term in terms:
            token = SMALL_NUMBER + term if type(term) is int and 0 <= term < SMALL_NUMBERS else cache.get(term)
            if token is None:
                unknown.append(term)
            tokens.push()[0] = 0 if token is None else token
        if unknown:
            found = self.encode_batch(unknown, create)
            if len(cache) > thresholds.cached_words // 4:
                cache.clear()
            for i in range(tokens.count):
                if not tokens.cells[i]:
                    tokens.cells[i] = found.cells[j]
                    j += 1
                    if tokens.cells[i] and type(terms[i]) is str and len(terms[i]) <= LONGEST_CACHED:
                        cache[terms[i]] = tokens.cells[i]
        return tokens

    cdef Rows encode_batch(self, list terms, bint create):
        cdef Rows tokens = new_rows(1, len(terms)), inner = None
        cdef list members = []
        cdef size passed = 0
        for term in terms:
            if type(term) is tuple:
                members.extend(<tuple>term)
        inner = self.encode(members, create) if members else new_rows(1, 0)
        cdef WordSet words = WordSet() if self.spare_words is None else self.spare_words
        self.spare_words = None
        for term in terms:
            if type(term) is tuple:
                tokens.push()[0] = words.add_group(inner.cells + passed, len(<tuple>term))
                passed += len(<tuple>term)
            else:
                tokens.push()[0] = words.add_atom(term)
        translate(tokens, self.resolve(words, create))
        if words.bits == FIRST_WORD_BITS and words.words.text.room < LONGEST_PLAIN:
            words.clear()
            self.spare_words = words
        return tokens

    cdef Rows resolve(self, WordSet words, bint create):
        """The token of each of the words, by its number."""
        cdef Rows tokens = self.known_tokens(words), fresh = new_rows(2, 0)
        cdef size i
        if not create:
            return tokens
        for i in range(tokens.count):
            if not tokens.cells[i]:
                tokens.cells[i] = self.admit(words.words.word(i), words.hashes.at(i)[0], fresh)
        self.by_hash.enqueue(True, fresh)
        return tokens

    cdef u32 admit(self, Reader word, u32 hashed, Rows fresh) except 0:
        """Give a new word the next token. Its row for `by_hash` goes to `fresh`."""
        cdef u32 token = self.written + self.unwritten.count + 1
        cdef Rows members
        if token >= SMALL_NUMBER:
            raise LimitError("the store has as many words as it can hold", hint="run `kb compact`")
        self.unwritten.append(word)
        self.pages.held += word.end - word.at + sizeof(size)
        cdef u32* entry = fresh.push()
        entry[0], entry[1] = hashed, token
        if is_group(word.at[0]):
            members = group_members(word)
            self.new_groups.append(row_tuple(members.cells, members.count) + (token,))
        return token

    cdef Rows known_tokens(self, WordSet words):
        """Each word's token, or 0."""
        cdef Rows tokens = new_rows(1, words.words.count), candidates
        cdef size i
        cdef Reader word
        tokens.count = words.words.count
        memset(tokens.cells, 0, tokens.count * 4)
        if not (self.written or self.unwritten.count):
            return tokens
        # In the order of their tokens, so that each page of words is read once.
        candidates = sorted_distinct(self.with_the_same_hash(words.hashes))
        self.is_swept = candidates.count >= thresholds.many_rows
        # A word takes as much room as some eight rows.
        self.pages.expect_sweep(self.is_swept and candidates.count * (ROWS_FOR_A_DENSE_KEY // 8) >= self.written)
        for i in range(candidates.count):
            self.find_word(candidates.at(i)[0], &word)
            if same_word(word, words.words.word(candidates.at(i)[1])):
                tokens.cells[candidates.at(i)[1]] = candidates.at(i)[0]
        self.is_swept = False
        return tokens

    cdef Rows with_the_same_hash(self, Rows hashes):
        """From rows of a hash and a number, to rows of each token that has the hash, and the number."""
        cdef Rows candidates = new_rows(2, 0), resume = new_rows(2, 1), found = self.by_hash.found
        cdef size i = 0, m, same, start, most = 16
        cdef int first = 0
        cdef u32* pair
        cdef bint more
        self.by_hash.prepare(hashes.count)
        hashes = sorted_by(hashes, &first, 1)
        # A merge of the two, which seeks again after each batch of the table. Batches grow while they serve many.
        resume.count = 1
        resume.cells[0] = resume.cells[1] = 0
        while i < hashes.count:
            if resume.cells[0] < hashes.at(i)[0]:
                # No token is 0, so this comes just before the first row that is wanted.
                resume.cells[0], resume.cells[1] = hashes.at(i)[0], 0
            more, start = self.by_hash.collect(NULL, 0, resume, found, most if hashes.count > 1 else 2), i
            for m in range(found.count):
                while i < hashes.count and hashes.at(i)[0] < found.at(m)[0]:
                    i += 1
                same = i
                while same < hashes.count and hashes.at(same)[0] == found.at(m)[0]:
                    pair = candidates.push()
                    pair[0], pair[1], same = found.at(m)[1], hashes.at(same)[1], same + 1
            if not more:
                break
            most = min(2 * most, 1024) if 16 * (i - start) > most else max(most // 2, 2)
        return candidates

    def packed_words(self, size most):
        if self.unwritten.text.used > most:
            return None
        return self.unwritten.text.as_array(self.unwritten.count) if self.unwritten.count else b""

    def restore(self, bytes words not None):
        if words:
            self.unwritten.read_page(reader_of(words))
            if self.unwritten.count > self.written:
                damaged("it has more pending words than words")
            self.written -= self.unwritten.count

    def flush(self):
        cdef Buffer body = Buffer()
        cdef size i, count = 0, total = self.unwritten.count
        cdef Reader word
        cdef list changes = []
        if not total:
            return
        if self.written:
            self.find_word(self.written, &word)
            if self.page.text.used < thresholds.page_bytes:
                body.write(self.page.text.data, self.page.text.used)
                count = self.page.count
                changes.append((key_of(WORDS_TAG, self.written), None))
                self.pages.cache.node(WORDS_TAG, 1).drop(self.written)
        for i in range(total):
            word = self.unwritten.word(i)
            body.write(word.at, word.end - word.at)
            count += 1
            if body.used >= thresholds.page_bytes or i + 1 == total:
                changes.append((key_of(WORDS_TAG, self.written + i + 1), body.as_array(count)))
                count = body.used = 0
            if len(changes) >= PAGES_AT_ONCE or i + 1 == total:
                self.pages.entries.write(changes)
                changes.clear()
                PyErr_CheckSignals()
        self.written += total
        self.unwritten, self.page = WordList(), WordList()


def named_rows(tuple names not None, list rows not None):
    cdef size c
    cdef list out = []
    cdef tuple row
    for row in rows:
        if len(row) != len(names):
            raise ValueError("a row has another width")
        out.append({names[c]: row[c] for c in range(len(names))})
    return out


cdef Rows group_members(Reader word):
    cdef Rows members = new_rows(1, 0)
    for _ in range(read_array(&word)):
        members.push()[0] = read_int(&word)
    return members
