/* The C reader, driven by tests. It is also compiled as C++.
 *
 *   reader show PATH         for each name on standard input, polls it and prints the book as JSON
 *   reader spin PATH BOOKS   polls EUR/USD until it has checked so many copies, and prints counts
 *   reader move PATH OTHER   prints the best bid of one EUR/USD book from each file in turn
 *   reader fault PATH        polls, and then touches a file of its own that it has cut short
 */
#include "fxagg_shm.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/time.h>

#define MAX_BOOKS 16
#define MIN_VERSIONS 5000

static void print_side(const fxagg_book *book, const fxagg_row *rows, uint32_t count) {
    for (uint32_t n = 0; n < count; n++)
        printf("%s[%" PRId64 ",%" PRId64 ",%u,%u,\"%s\"]", n ? "," : "", rows[n].price,
               rows[n].size, rows[n].entries, rows[n].synthetic, fxagg_lp(book, &rows[n]));
}

static int show(fxagg_reader *reader) {
    static const char *states[] = {"empty", "one_sided", "crossed", "locked", "ok", "disconnected"};
    static char names[MAX_BOOKS + 1][64];
    static fxagg_book books[MAX_BOOKS];
    static fxagg_message messages[MAX_BOOKS];
    for (int known = 0, n; known < MAX_BOOKS && scanf("%63s", names[known]) == 1;) {
        for (n = 0; strcmp(names[n], names[known]); n++) {}
        if (n == known) {
            fxagg_book_init(&books[n], names[n]);
            fxagg_message_init(&messages[known++], names[n]);
        }
        fxagg_book *book = &books[n];
        int changed = fxagg_poll(reader, book);
        fxagg_poll_message(reader, &messages[n]);
        printf("{\"changed\":%d,\"state\":\"%s\",\"reason\":\"%s\",\"seq\":%" PRIu64
               ",\"recv_ns\":%" PRId64 ",\"time_ns\":%" PRId64 ",\"value_date\":%u,\"via\":\"%s\","
               "\"inverted\":%d,\"message\":%s,\"bids\":[",
               changed, states[book->state], book->reason, book->seq, book->recv_ns, book->time_ns,
               book->value_date, book->via, book->inverted,
               messages[n].json ? messages[n].json : "null");
        print_side(book, book->bids, book->bid_count);
        printf("],\"offers\":[");
        print_side(book, book->offers, book->offer_count);
        puts("]}");
        fflush(stdout);
    }
    return 0;
}

/* Tick n has 1 + n % 23 rows a side, each of size n, at prices that n also decides. */
static int is_whole(const fxagg_book *book) {
    int64_t n = book->bid_count ? book->bids[0].size / FXAGG_SIZE_SCALE : -1;
    if (book->bid_count != 1 + n % 23 || book->offer_count != book->bid_count) return 0;
    for (int64_t row = 0; row < book->bid_count; row++) {
        const fxagg_row *bid = &book->bids[row], *offer = &book->offers[row];
        if (bid->size != n * FXAGG_SIZE_SCALE || offer->size != bid->size ||
            bid->price != (10000 - n % 7 - row) * 100000 ||
            offer->price != (10001 + n % 7 + row) * 100000 || strcmp(fxagg_lp(book, offer), "lp"))
            return 0;
    }
    return 1;
}

/* As a scheduler would, at any instruction, and for long enough that several writes go by. */
static void stall(int number) {
    struct timespec pause = {0, 200000};
    (void)number;
    nanosleep(&pause, NULL);
}

static int spin(fxagg_reader *reader, long wanted) {
    long copies = 0, versions = 0, torn = 0, backwards = 0, away = 0;
    uint64_t seq = 0;
    fxagg_book book;
    fxagg_book_init(&book, "EUR/USD");
    struct itimerval often = {{0, 1000}, {0, 1000}};
    signal(SIGALRM, stall);
    setitimer(ITIMER_REAL, &often, NULL);
    for (time_t deadline = time(NULL) + 60; copies < wanted || versions < MIN_VERSIONS;) {
        if (time(NULL) > deadline) return 1;
        book.sequence_ = 0; /* so that each poll makes a copy, and can meet a write */
        fxagg_poll(reader, &book);
        if (book.state != FXAGG_OK) {
            /* The checksum would turn a torn book into a damaged one. */
            if (!strcmp(book.reason, "damaged")) torn++;
            else away++;
            continue;
        }
        copies++;
        torn += !is_whole(&book);
        versions += book.seq != seq;
        backwards += book.seq < seq;
        seq = book.seq;
    }
    printf("{\"copies\":%ld,\"versions\":%ld,\"torn\":%ld,\"backwards\":%ld,\"away\":%ld}\n", copies,
           versions, torn, backwards, away);
    fxagg_book_free(&book);
    return 0;
}

static int move_to(fxagg_reader *reader, const char *other) {
    fxagg_book book;
    fxagg_book_init(&book, "EUR/USD");
    for (int turn = 0; turn < 2; turn++) {
        fxagg_poll(reader, &book);
        printf("%" PRId64 "\n", book.bid_count ? book.bids[0].price : 0);
        fxagg_reader_free(reader);
        fxagg_reader_init(reader, other);
    }
    fxagg_book_free(&book);
    return 0;
}

static int fault(fxagg_reader *reader) {
    fxagg_book book;
    fxagg_book_init(&book, "EUR/USD");
    fxagg_poll(reader, &book);
    return *(volatile char *)mmap(NULL, 1, PROT_READ, MAP_SHARED, fileno(tmpfile()), 0);
}

int main(int argc, char **argv) {
    fxagg_reader reader;
    if (argc < 3) return 2;
    fxagg_reader_init(&reader, argv[2]);
    int status = !strcmp(argv[1], "show")   ? show(&reader)
                 : !strcmp(argv[1], "spin") ? spin(&reader, atol(argv[3]))
                 : !strcmp(argv[1], "move") ? move_to(&reader, argv[3])
                                            : fault(&reader);
    fxagg_reader_free(&reader);
    return status;
}
