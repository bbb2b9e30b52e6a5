// Plays one LP and its subscribers from outside the service, and times each tick.
//
// Ticks go out on a fixed schedule and are timed from when they were due, so a stall counts against
// every tick that it delays. A tick is done when the last subscriber has read it, or a later book
// for its pair. Usage:
//   driver LP_FD TAPE RATE PAIRS PORT SUBSCRIBERS TLS GREETING MARKER [SIDE_FD REQUEST]...
// With no SUBSCRIBERS, PORT is the path of a shared view, GREETING its pairs with spaces between,
// and MARKER the size that stands for the first tick.
// TAPE has a message a line. Each SIDE_FD is drained, and sent its REQUEST every second.
// Writes each tick's latency in nanoseconds as int64; exits 1 if any tick never arrives.
#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <chrono>
#include <cstring>
#include <fstream>
#include <iterator>
#include <sstream>
#include <string>
#include <vector>

#include "../../aggregator/client/fxagg_shm.h"

namespace {

const int64_t SECOND = 1000000000;
const size_t MARKER_DIGITS = 7;

struct Reader {
    int fd;
    SSL *tls;
    bool timed;
    std::string request, tail;
    std::vector<int64_t> awaited;  // for each pair, the first tick not yet seen
};

int64_t now() {
    return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void fail(const char *why) {
    fprintf(stderr, "driver: %s\n", why);
    exit(1);
}

void send_all(Reader &reader, const std::string &text) {
    ssize_t sent = reader.tls ? SSL_write(reader.tls, text.data(), text.size())
                              : write(reader.fd, text.data(), text.size());
    if (sent != (ssize_t)text.size()) fail("cannot send a request");
}

Reader subscribe(int port, bool tls, const std::string &greeting, int pairs) {
    static SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    Reader reader{socket(AF_INET, SOCK_STREAM, 0), nullptr, true, "", "", {}};
    sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
    if (connect(reader.fd, (sockaddr *)&address, sizeof address)) fail("cannot connect");
    if (tls) {
        reader.tls = SSL_new(context);
        SSL_set_fd(reader.tls, reader.fd);
        if (SSL_connect(reader.tls) != 1) fail("no TLS");
    }
    send_all(reader, greeting);
    for (int pair = 0; pair < pairs; pair++) reader.awaited.push_back(pair);
    return reader;
}

}  // namespace

int main(int argc, char **argv) {
    if (argc < 10) return 2;
    int lp = std::stoi(argv[1]), pairs = std::stoi(argv[4]), subscribers = std::stoi(argv[6]);
    double gap = SECOND / std::stod(argv[3]);
    std::string marker = argv[9], tape, line;
    std::vector<size_t> ends;
    for (std::ifstream file(argv[2]); std::getline(file, line);) ends.push_back((tape += line).size());
    int64_t ticks = ends.size();

    std::vector<Reader> readers;
    for (int n = 0; n < subscribers; n++)
        readers.push_back(subscribe(std::stoi(argv[5]), argv[7][0] == '1', argv[8], pairs));
    for (int n = 10; n + 1 < argc; n += 2)
        readers.push_back({std::stoi(argv[n]), nullptr, false, argv[n + 1], "", {}});
    int poller = epoll_create1(0);
    for (Reader &reader : readers) {
        epoll_event event{EPOLLIN, {&reader}};
        fcntl(reader.fd, F_SETFL, O_NONBLOCK);
        epoll_ctl(poller, EPOLL_CTL_ADD, reader.fd, &event);
    }

    std::istringstream words(subscribers ? "" : argv[8]);
    std::vector<std::string> names(std::istream_iterator<std::string>{words}, {});
    std::vector<fxagg_book> books(names.size());
    std::vector<int64_t> awaited_in_memory;
    fxagg_reader memory;
    fxagg_reader_init(&memory, argv[5]);
    for (size_t pair = 0; pair < names.size(); pair++) {
        fxagg_book_init(&books[pair], names[pair].c_str());
        awaited_in_memory.push_back(pair);
    }
    const int64_t first_size = subscribers ? 0 : std::stoll(marker);

    std::vector<int64_t> latency(ticks);
    std::vector<int> unseen_by(ticks, std::max(subscribers, 1));
    static char buffer[1 << 18];
    const int64_t start = now() + SECOND / 2;  // time for the first books to come and be dropped
    int64_t due = 0, done = 0, next_request = start + SECOND / 4;
    size_t written = 0;
    auto on_seen = [&](std::vector<int64_t> &awaited, int64_t seen, int64_t time) {
        if (seen >= due) fail("a tick came that was never sent");
        for (int64_t &tick = awaited[seen % pairs]; tick <= seen; tick += pairs) {
            if (--unseen_by[tick]) continue;
            latency[tick] = time - (start + (int64_t)(tick * gap));
            done++;
        }
    };
    while (done < ticks) {
        int64_t time = now();
        if (time > start + ticks * gap + 30 * SECOND) fail("some ticks never arrived");
        while (due < ticks && start + due * gap <= time) due++;
        if (due && written < ends[due - 1]) {
            ssize_t sent = send(lp, &tape[written], ends[due - 1] - written, MSG_DONTWAIT);
            if (sent > 0) written += sent;
        }
        if (time >= next_request) {
            next_request += SECOND;
            for (Reader &reader : readers)
                if (!reader.request.empty()) send_all(reader, reader.request);
        }

        for (fxagg_book &book : books) {
            if (!fxagg_poll(&memory, &book) || !due) continue;
            time = now();
            for (uint32_t row = 0; row < book.bid_count; row++) {
                int64_t seen = book.bids[row].size / FXAGG_SIZE_SCALE - first_size;
                if (seen >= 0) on_seen(awaited_in_memory, seen, time);
            }
        }

        epoll_event events[8];
        int ready = readers.empty() ? 0 : epoll_wait(poller, events, 8, 0);
        for (int n = 0; n < ready; n++) {
            Reader &reader = *(Reader *)events[n].data.ptr;
            size_t kept = reader.tail.copy(buffer, reader.tail.size());
            ssize_t got = reader.tls ? SSL_read(reader.tls, buffer + kept, sizeof buffer - kept)
                                     : read(reader.fd, buffer + kept, sizeof buffer - kept);
            if (got == 0) fail("the service hung up");
            if (got < 0 || !reader.timed || !due) continue;
            time = now();
            char *end = buffer + kept + got, *at = buffer;
            size_t whole = marker.size() + MARKER_DIGITS;
            while ((at = (char *)memmem(at, end - at, marker.data(), marker.size())) &&
                   at + whole <= end) {
                at += marker.size();
                on_seen(reader.awaited, std::stoll(std::string(at, MARKER_DIGITS)), time);
            }
            reader.tail.assign(std::max<char *>(buffer, end - (whole - 1)), end);
        }
    }
    fwrite(latency.data(), sizeof(int64_t), ticks, stdout);
}
