/* Prints the top of a book in shared memory whenever the book changes.
 *
 *     top_of_book /dev/shm/fxagg-top5 EUR/USD
 */
#include "fxagg_shm.h"

#include <inttypes.h>
#include <stdio.h>

static void print_best(const char *side, const fxagg_row *rows, uint32_t count) {
    if (count)
        printf(" %s %" PRId64 ".%09" PRId64, side, rows[0].price / FXAGG_PRICE_SCALE,
               rows[0].price % FXAGG_PRICE_SCALE);
}

int main(int argc, char **argv) {
    if (argc != 3) return fputs("usage: top_of_book PATH PAIR\n", stderr), 2;
    fxagg_reader reader;
    fxagg_book book;
    fxagg_reader_init(&reader, argv[1]);
    fxagg_book_init(&book, argv[2]);
    for (;;) {
        if (!fxagg_poll(&reader, &book)) {
            usleep(1000); /* an engine with a core to spare would not sleep */
            continue;
        }
        printf("%s", argv[2]);
        print_best("bid", book.bids, book.bid_count);
        print_best("offer", book.offers, book.offer_count);
        printf("%s%s\n", *book.reason ? " no prices: " : "", book.reason);
        fflush(stdout);
    }
}
