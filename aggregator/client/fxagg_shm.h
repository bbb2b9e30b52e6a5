/* Reads the books that fxagg keeps in a [[shared_view]] file. For C11 or C++11, on Linux.
 *
 *     fxagg_reader reader;
 *     fxagg_book book;
 *     fxagg_reader_init(&reader, "/dev/shm/fxagg-top5");
 *     fxagg_book_init(&book, "EUR/USD");
 *     for (;;)
 *         if (fxagg_poll(&reader, &book))
 *             reprice(book.bids, book.bid_count, book.offers, book.offer_count);
 *
 * A poll never waits. While the daemon is away the book is empty, and the reader finds it again by
 * itself. A reader and its books are for one thread at a time.
 *
 * Reading a mapped file that was cut short raises SIGBUS, so the first poll installs a handler. It
 * passes every other SIGBUS to the handler that was there before.
 *
 * A poll of a live file makes no system call, where the clock can be read without one.
 *
 * docs/shared-memory.md lists the reasons for an empty book. The structs below are the file's
 * layout: numbers are in the host's byte order, and offsets count from the start of the file.
 * Names that end in an underscore are internal.
 */
#ifndef FXAGG_SHM_H
#define FXAGG_SHM_H

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#ifndef MAP_ANONYMOUS
#error "fxagg_shm.h needs more than ISO C: compile with -D_DEFAULT_SOURCE, or with -std=gnu11"
#endif

#define FXAGG_PRICE_SCALE INT64_C(1000000000)
#define FXAGG_SIZE_SCALE INT64_C(100000000)

/* ---- The file ---- */

#define FXAGG_MAGIC "FXAGGSHM"
#define FXAGG_VERSION 1
#define FXAGG_MAX_FILE_BYTES ((size_t)1 << 28)
#define FXAGG_NAME_BYTES 120
#define FXAGG_SILENCE_NS INT64_C(750000000)

typedef enum {
    FXAGG_EMPTY,
    FXAGG_ONE_SIDED,
    FXAGG_CROSSED,
    FXAGG_LOCKED,
    FXAGG_OK,
    FXAGG_DISCONNECTED
} fxagg_state;

typedef struct {
    char magic[8];
    uint32_t version;
    uint32_t first_slot;
    int64_t heartbeat_ns; /* CLOCK_MONOTONIC, or 0 once the file has been given up */
    int64_t heartbeat_wall_ns;
    char book[16];
    char view[16];
} fxagg_header;

typedef struct {
    uint32_t offset;
    uint32_t length; /* 0 if the file had no room for the book */
    uint64_t checksum;
} fxagg_copy;

/* `sequence` is odd during a write. The last whole copy is number sequence / 2 % 2, and a write
 * goes to the other, so a daemon that stops half way through one keeps no reader spinning. */
typedef struct {
    uint64_t sequence;
    fxagg_copy copies[2];
    char reserved[24];
} fxagg_lock;

typedef struct {
    fxagg_lock rows; /* a fxagg_summary, the bids, the offers, and the texts that they name */
    fxagg_lock json; /* the protocol's `book` message */
    uint32_t next_slot;
    uint32_t reserved;
    char name[FXAGG_NAME_BYTES];
} fxagg_slot;

/* A text is given as its offset from the start of the summary, or 0 for none. */
typedef struct {
    uint64_t seq;
    int64_t recv_ns, time_ns;
    uint32_t state, value_date, bid_count, offer_count, reason, via, inverted, reserved;
} fxagg_summary;

typedef struct {
    int64_t price;
    int64_t size;       /* INT64_MAX if a level's total is more than that */
    uint32_t entries;   /* how many are added up in it */
    uint32_t synthetic; /* whether some or all of it is made from the two legs of a cross */
    uint32_t lp;        /* see fxagg_lp() */
    uint32_t reserved;
} fxagg_row;

/* ---- For programs ---- */

typedef struct {
    char *base;
    volatile sig_atomic_t was_cut;
} fxagg_mapping_;

typedef struct {
    const char *path_, *trouble_;
    fxagg_mapping_ mapping_;
    uint64_t opened_; /* when; a book's place in one mapping means nothing in another */
    int64_t next_try_ns_;
} fxagg_reader;

/* Its pointers hold until its next poll. Both sides run best first. */
typedef struct {
    fxagg_state state;
    const char *reason; /* why it is empty or disconnected; otherwise "" */
    const fxagg_row *bids, *offers;
    uint32_t bid_count, offer_count;
    uint64_t seq;
    int64_t recv_ns, time_ns;
    uint32_t value_date; /* YYYYMMDD, or 0 */
    const char *via;     /* the currency that a cross is built through; otherwise "" */
    int inverted;

    const char *name_;
    uint64_t opened_, sequence_;
    uint32_t slot_, searched_, length_, capacity_;
    char *data_;
} fxagg_book;

/* ---- Shared with the daemon's writer ---- */

static __thread fxagg_mapping_ *volatile fxagg_in_use_;
static struct sigaction fxagg_old_action_;
static uintptr_t fxagg_page_bytes_;

/* Puts zeros where the file's lost pages were, so that the access which faulted can finish. */
static inline void fxagg_on_sigbus_(int number, siginfo_t *info, void *context) {
    fxagg_mapping_ *mapping = fxagg_in_use_;
    uintptr_t page = (uintptr_t)info->si_addr & ~(fxagg_page_bytes_ - 1);
    uintptr_t offset = mapping ? page - (uintptr_t)mapping->base : FXAGG_MAX_FILE_BYTES;
    if (info->si_code > 0 && offset < FXAGG_MAX_FILE_BYTES &&
        mmap((void *)page, FXAGG_MAX_FILE_BYTES - offset, PROT_READ | PROT_WRITE,
             MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE, -1, 0) != MAP_FAILED) {
        mapping->was_cut = 1;
    } else if (fxagg_old_action_.sa_flags & SA_SIGINFO) {
        fxagg_old_action_.sa_sigaction(number, info, context);
    } else {
        sigaction(SIGBUS, &fxagg_old_action_, NULL);
        raise(SIGBUS);
    }
}

static inline void fxagg_install_handler_(void) {
    struct sigaction action;
    memset(&action, 0, sizeof action);
    action.sa_sigaction = fxagg_on_sigbus_;
    action.sa_flags = SA_SIGINFO | SA_ONSTACK;
    fxagg_page_bytes_ = (uintptr_t)sysconf(_SC_PAGESIZE);
    sigaction(SIGBUS, &action, &fxagg_old_action_);
}

/* Says which mapping this thread is about to touch, or NULL when it has finished. */
static inline void fxagg_use_(fxagg_mapping_ *mapping) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (mapping) pthread_once(&once, fxagg_install_handler_);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    fxagg_in_use_ = mapping;
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

/* A cut in the middle of a page zeroes the rest of it with no signal, and only this shows that. */
static inline uint64_t fxagg_checksum_(const char *data, uint32_t length) {
    uint64_t sum = 1, sum_of_sums = 0, word;
    for (size_t at = 0; at < length; at += 8) {
        word = 0;
        if (length - at >= 8) memcpy(&word, data + at, 8);
        else memcpy(&word, data + at, length - at);
        sum_of_sums += sum += word;
    }
    return sum_of_sums ^ (sum << 32 | sum >> 32);
}

/* ---- The reader ---- */

#define FXAGG_RETRY_NS_ INT64_C(10000000)
#define FXAGG_MAX_TRIES_ 1000
#define FXAGG_LOAD_(field) __atomic_load_n(&(field), __ATOMIC_ACQUIRE)

static inline int fxagg_is_recent_(int64_t then_ns, clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    uint64_t age_ns = (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec - (uint64_t)then_ns;
    return then_ns && age_ns <= (uint64_t)FXAGG_SILENCE_NS;
}

static inline void fxagg_unmap_(fxagg_reader *reader, const char *trouble) {
    if (reader->mapping_.base) munmap(reader->mapping_.base, FXAGG_MAX_FILE_BYTES);
    reader->mapping_.base = NULL;
    reader->mapping_.was_cut = 0;
    reader->trouble_ = trouble;
}

/* Returns NULL, or why the file cannot be used. */
static inline const char *fxagg_map_(fxagg_reader *reader) {
    int fd = open(reader->path_, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) return access(reader->path_, F_OK) ? "no_file" : "cannot_open";
    void *base = mmap(NULL, FXAGG_MAX_FILE_BYTES, PROT_READ, MAP_SHARED, fd, 0);
    close(fd);
    if (base == MAP_FAILED) return "cannot_open";
    reader->mapping_.base = (char *)base;
    const fxagg_header *header = (const fxagg_header *)base;
    if (memcmp(header->magic, FXAGG_MAGIC, sizeof header->magic)) return "damaged";
    if (header->version != FXAGG_VERSION) return "unknown_version";
    /* The monotonic clock starts again at each boot, and a file on a disk outlasts that. */
    return fxagg_is_recent_(FXAGG_LOAD_(header->heartbeat_wall_ns), CLOCK_REALTIME) &&
                   fxagg_is_recent_(FXAGG_LOAD_(header->heartbeat_ns), CLOCK_MONOTONIC)
               ? NULL
               : "no_heartbeat";
}

static inline int fxagg_is_live_(fxagg_reader *reader) {
    const fxagg_header *header = (const fxagg_header *)reader->mapping_.base;
    struct timespec now;
    if (header && fxagg_is_recent_(FXAGG_LOAD_(header->heartbeat_ns), CLOCK_MONOTONIC)) return 1;
    clock_gettime(CLOCK_MONOTONIC, &now);
    int64_t now_ns = (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
    if (!header && now_ns < reader->next_try_ns_) return 0;
    reader->next_try_ns_ = now_ns + FXAGG_RETRY_NS_;
    reader->opened_ = (uint64_t)now_ns;
    fxagg_unmap_(reader, NULL);
    const char *trouble = fxagg_map_(reader);
    if (trouble) fxagg_unmap_(reader, trouble);
    return !trouble;
}

/* Only a currency pair has several spellings: "US30" and "US-30" can be two instruments. */
static inline int fxagg_is_named_(const fxagg_slot *slot, const char *wanted) {
    const char *letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
    char copy[FXAGG_NAME_BYTES + 1] = {0};
    const char *name = (const char *)memcpy(copy, slot->name, FXAGG_NAME_BYTES);
    size_t length = strcspn(name, "@"), asked = strcspn(wanted, "@");
    if (strcasecmp(name[length] ? name + length : "@SP", wanted[asked] ? wanted + asked : "@SP"))
        return 0;
    if (length != 7 || name[3] != '/' || strspn(name, letters) + strspn(name + 4, letters) != 6)
        return asked == length && !strncmp(name, wanted, length);
    return (asked == 6 || (asked == 7 && strchr("/-_ ", wanted[3]))) &&
           !strncasecmp(name, wanted, 3) && !strncasecmp(name + 4, wanted + asked - 3, 3);
}

/* Slots are only ever added, so a search goes on from where the last one ended. */
static inline const fxagg_slot *fxagg_find_(fxagg_reader *reader, fxagg_book *book) {
    const char *base = reader->mapping_.base;
    if (book->opened_ != reader->opened_) {
        book->opened_ = reader->opened_;
        book->slot_ = book->searched_ = 0;
        book->sequence_ = 0;
    }
    while (!book->slot_) {
        uint32_t next = book->searched_
                            ? FXAGG_LOAD_(((const fxagg_slot *)(base + book->searched_))->next_slot)
                            : FXAGG_LOAD_(((const fxagg_header *)base)->first_slot);
        if (next <= book->searched_ || next % 64 || next > FXAGG_MAX_FILE_BYTES - sizeof(fxagg_slot))
            return NULL;
        book->searched_ = next;
        if (fxagg_is_named_((const fxagg_slot *)(base + next), book->name_)) book->slot_ = next;
    }
    return (const fxagg_slot *)(base + book->slot_);
}

/* Leaves a book with no prices. Returns whether that is news. */
static inline int fxagg_blank_(fxagg_book *book, fxagg_state state, const char *reason) {
    int is_news = book->length_ || book->state != state || strcmp(book->reason, reason);
    book->state = state;
    book->reason = reason;
    book->bids = book->offers = NULL;
    book->bid_count = book->offer_count = book->value_date = book->length_ = 0;
    book->seq = book->sequence_ = 0;
    book->recv_ns = book->time_ns = 0;
    book->via = "";
    book->inverted = 0;
    return is_news;
}

static inline int fxagg_on_damage_(fxagg_reader *reader, fxagg_book *book) {
    fxagg_unmap_(reader, "damaged");
    return fxagg_blank_(book, FXAGG_DISCONNECTED, "damaged");
}

static inline const char *fxagg_text_(const fxagg_book *book, uint32_t offset) {
    return offset && offset < book->length_ ? book->data_ + offset : "";
}

static inline int fxagg_unpack_(fxagg_reader *reader, fxagg_book *book) {
    const fxagg_summary *summary = (const fxagg_summary *)book->data_;
    if (book->length_ < sizeof *summary || summary->state > FXAGG_OK ||
        (uint64_t)summary->bid_count + summary->offer_count >
            (book->length_ - sizeof *summary) / sizeof(fxagg_row))
        return fxagg_on_damage_(reader, book);
    book->state = (fxagg_state)summary->state;
    book->reason = fxagg_text_(book, summary->reason);
    book->bid_count = summary->bid_count;
    book->offer_count = summary->offer_count;
    book->bids = (const fxagg_row *)(summary + 1);
    book->offers = book->bids + book->bid_count;
    book->seq = summary->seq;
    book->recv_ns = summary->recv_ns;
    book->time_ns = summary->time_ns;
    book->value_date = summary->value_date;
    book->via = fxagg_text_(book, summary->via);
    book->inverted = (int)summary->inverted;
    return 1;
}

static inline int fxagg_read_(fxagg_reader *reader, fxagg_book *book, int as_json) {
    /* The heartbeat is read first: it vouches only for books that were written before it. */
    if (!fxagg_is_live_(reader)) return fxagg_blank_(book, FXAGG_DISCONNECTED, reader->trouble_);
    const fxagg_slot *slot = fxagg_find_(reader, book);
    if (reader->mapping_.was_cut) return fxagg_on_damage_(reader, book);
    if (!slot) return fxagg_blank_(book, FXAGG_EMPTY, "not_in_view");
    const fxagg_lock *lock = as_json ? &slot->json : &slot->rows;
    for (int tries = 0; tries < FXAGG_MAX_TRIES_; tries++) {
        uint64_t sequence = FXAGG_LOAD_(lock->sequence) & ~(uint64_t)1;
        if (!sequence) return fxagg_on_damage_(reader, book);
        if (sequence == book->sequence_) return 0;
        fxagg_copy copy = lock->copies[sequence / 2 % 2];
        int fits = (uint64_t)copy.offset + copy.length <= FXAGG_MAX_FILE_BYTES;
        if (fits && copy.length >= book->capacity_) {
            char *grown = (char *)realloc(book->data_, (size_t)copy.length * 2 + 1);
            if (!grown) return fxagg_blank_(book, FXAGG_EMPTY, "too_large");
            book->data_ = grown;
            book->capacity_ = copy.length * 2 + 1;
        }
        if (fits) memcpy(book->data_, reader->mapping_.base + copy.offset, copy.length);
        __atomic_thread_fence(__ATOMIC_ACQUIRE);
        /* The next write goes to the other copy, and only the one after that spoils this. */
        if (FXAGG_LOAD_(lock->sequence) - sequence > 2) continue;
        if (!fits || reader->mapping_.was_cut ||
            copy.checksum != fxagg_checksum_(book->data_, copy.length))
            return fxagg_on_damage_(reader, book);
        if (!copy.length) return fxagg_blank_(book, FXAGG_EMPTY, "too_large");
        if (as_json) fxagg_blank_(book, FXAGG_OK, "");
        book->data_[copy.length] = 0;
        book->length_ = copy.length;
        book->sequence_ = sequence;
        return as_json || fxagg_unpack_(reader, book);
    }
    return fxagg_blank_(book, FXAGG_EMPTY, "busy");
}

/* `path` must last as long as the reader. The file need not exist yet. */
static inline void fxagg_reader_init(fxagg_reader *reader, const char *path) {
    memset(reader, 0, sizeof *reader);
    reader->path_ = path;
    reader->trouble_ = "no_file";
}

static inline void fxagg_reader_free(fxagg_reader *reader) { fxagg_unmap_(reader, "no_file"); }

/* `name` is such as "EUR/USD" or "EUR/USD@1M", and must last as long as the book. */
static inline void fxagg_book_init(fxagg_book *book, const char *name) {
    memset(book, 0, sizeof *book);
    book->name_ = name;
    book->state = FXAGG_DISCONNECTED;
    book->reason = book->via = "";
}

static inline void fxagg_book_free(fxagg_book *book) {
    free(book->data_);
    fxagg_book_init(book, book->name_);
}

/* Brings a book up to date. Returns 1 if it has changed, as it has when it goes empty. */
static inline int fxagg_poll(fxagg_reader *reader, fxagg_book *book) {
    fxagg_use_(&reader->mapping_);
    int changed = fxagg_read_(reader, book, 0);
    fxagg_use_(NULL);
    return changed;
}

/* Returns a row's LP, or "" in an aggregated view. */
static inline const char *fxagg_lp(const fxagg_book *book, const fxagg_row *row) {
    return fxagg_text_(book, row->lp);
}

/* For the ids and legs of an `entries` view, a book can be read as the protocol's message. */
typedef struct {
    const char *json;   /* NULL while there is none, which means no prices */
    const char *reason; /* why there is none */
    fxagg_book book_;
} fxagg_message;

static inline void fxagg_message_init(fxagg_message *message, const char *name) {
    message->json = NULL;
    message->reason = "";
    fxagg_book_init(&message->book_, name);
}

static inline void fxagg_message_free(fxagg_message *message) {
    fxagg_book_free(&message->book_);
    message->json = NULL;
}

static inline int fxagg_poll_message(fxagg_reader *reader, fxagg_message *message) {
    fxagg_use_(&reader->mapping_);
    int changed = fxagg_read_(reader, &message->book_, 1);
    fxagg_use_(NULL);
    message->json = message->book_.length_ ? message->book_.data_ : NULL;
    message->reason = message->book_.reason;
    return changed;
}

#endif
