// Keeps one book from fxagg up to date, and prints it each time it changes.
//
// It needs GCC or Clang, POSIX sockets and nlohmann/json (nlohmann-json3-dev on Debian).
//
//   g++ -std=c++17 -o subscriber subscriber.cpp
//   FXAGG_TOKEN=... ./subscriber 127.0.0.1 9870 EUR/USD by_lp 5
//
// The arguments are the host, port, symbol, view (aggregated or by_lp) and depth (0 for all).
// After any failure it gives the engine an empty book, and connects again a second later.

#include <netdb.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include <nlohmann/json.hpp>

using nlohmann::json;
using std::runtime_error;
using std::string;

constexpr int SILENCE_S = 3;  // An idle daemon sends a heartbeat each second.
constexpr size_t MAX_LINE_BYTES = 16 << 20;

// An exact price or size, in billionths. A total size can be too large for 64 bits.
using Decimal = __int128;
constexpr size_t PLACES = 9;

Decimal parse_decimal(const string& text) {
    size_t point = text.find('.');
    string whole = text.substr(0, point);
    string fraction = point == string::npos ? "" : text.substr(point + 1);
    if (whole.empty() || whole.size() > 28 || fraction.size() > PLACES ||
        (whole + fraction).find_first_not_of("0123456789") != string::npos)
        throw runtime_error("not a price or size: " + text);
    fraction.resize(PLACES, '0');
    Decimal value = 0;
    for (char digit : whole + fraction) value = value * 10 + (digit - '0');
    return value;
}

string format_decimal(Decimal value) {
    string text;
    for (; value || text.size() <= PLACES; value /= 10) text.insert(0, 1, char('0' + value % 10));
    text.insert(text.size() - PLACES, ".");
    text.erase(text.find_last_not_of('0') + 1);
    if (text.back() == '.') text.pop_back();
    return text;
}

struct Row {
    Decimal size;
    string source;  // The LP, or in an aggregated view the number of entries.
};

struct Book {
    string state = "disconnected", reason, value_date;
    std::optional<uint64_t> seq;
    // Best price first. In a by_lp view a price can have several rows.
    std::map<Decimal, std::vector<Row>, std::greater<>> bids;
    std::map<Decimal, std::vector<Row>> offers;
};

// The rows at a price replace all that were there, and a row of size 0 leaves none.
template <class Side>
void apply_rows(Side& side, const json& rows) {
    for (const json& row : rows) side.erase(parse_decimal(row.at(0)));
    for (const json& row : rows) {
        Decimal size = parse_decimal(row.at(1));
        string source = row.at(2).is_string() ? row.at(2).get<string>() : row.at(2).dump();
        if (size != 0) side[parse_decimal(row.at(0))].push_back({size, source});
    }
}

void apply_message(Book& book, const json& message) {
    if (message.at("type") == "book")
        book = Book();
    else if (book.seq != message.at("prev_seq").get<uint64_t>())
        throw runtime_error("a delta's prev_seq is not the last seq");
    apply_rows(book.bids, message.at("bids"));
    apply_rows(book.offers, message.at("offers"));
    book.seq = message.at("seq").get<uint64_t>();
    book.state = message.at("state");
    book.reason = message.value("reason", "");
    book.value_date = message.at("value_date").is_null() ? "" : message.at("value_date");
}

template <class Side>
string format_side(const Side& side) {
    string text;
    for (const auto& [price, rows] : side)
        for (const Row& row : rows)
            text += " " + format_decimal(price) + "x" + format_decimal(row.size) + "(" +
                    row.source + ")";
    return text;
}

// Your engine goes here. It must return quickly, or the next book will be old when it is read.
void on_book(const Book& book) {
    std::cout << book.state;
    for (const string& word : {book.reason, book.value_date})
        if (!word.empty()) std::cout << " " << word;
    std::cout << " | bids" << format_side(book.bids) << " | offers" << format_side(book.offers)
              << std::endl;
}

// JSON lines over TCP. Each method throws if the connection is closed or silent.
class Connection {
public:
    Connection(const char* host, const char* port) {
        addrinfo hints{}, *found;
        hints.ai_socktype = SOCK_STREAM;
        if (int error = getaddrinfo(host, port, &hints, &found))
            throw runtime_error(gai_strerror(error));
        std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);
        int error = 0;
        for (addrinfo* address = found; address; address = address->ai_next) {
            timeval limit{SILENCE_S, 0};
            fd = socket(address->ai_family, SOCK_STREAM, 0);
            if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0 &&
                setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
                connect(fd, address->ai_addr, address->ai_addrlen) == 0)
                return;
            error = errno;
            close(fd);
        }
        throw runtime_error(std::strerror(error));
    }
    Connection(const Connection&) = delete;
    ~Connection() { close(fd); }

    void write(const json& request) {
        string line = request.dump() + "\n";
        if (send(fd, line.data(), line.size(), MSG_NOSIGNAL) != ssize_t(line.size()))
            throw runtime_error("could not send a request");
    }

    json read() {
        size_t end;
        while ((end = unread.find('\n')) == string::npos) {
            if (unread.size() > MAX_LINE_BYTES) throw runtime_error("a message is too long");
            char chunk[65536];
            ssize_t size = recv(fd, chunk, sizeof chunk, 0);
            if (size == 0) throw runtime_error("the connection closed");
            if (size < 0 && errno == EAGAIN)
                throw runtime_error("nothing came for " + std::to_string(SILENCE_S) + " s");
            if (size < 0) throw runtime_error(std::strerror(errno));
            unread.append(chunk, size);
        }
        json message = json::parse(unread.substr(0, end));
        unread.erase(0, end + 1);
        return message;
    }

private:
    int fd;
    string unread;
};

// The book lives no longer than its connection. With several subscriptions, keep one for each
// "channel".
void follow(const char* host, const char* port, const json& subscribe) {
    Connection connection(host, port);
    const char* token = std::getenv("FXAGG_TOKEN");
    connection.write({{"op", "hello"}, {"token", token ? token : ""}});
    connection.write(subscribe);
    Book book;
    while (true) {
        json message = connection.read();
        string type = message.at("type");
        if (type == "book" || type == "delta") {
            apply_message(book, message);
            on_book(book);
        } else if (type == "error") {
            throw runtime_error(message.value("code", "") + ": " + message.value("message", ""));
        } else if (type == "subscribed" && message.contains("warning")) {
            std::cerr << "warning: " << message.value("warning", "") << std::endl;
        }  // Any other type is ignored, so that a newer daemon can add some.
    }
}

int main(int argc, char** argv) {
    if (argc != 6) {
        std::cerr << "usage: subscriber HOST PORT SYMBOL aggregated|by_lp DEPTH" << std::endl;
        return 2;
    }
    json subscribe = {{"op", "subscribe"}, {"id", "book"}, {"symbol", argv[3]},
                      {"view", argv[4]}, {"depth", std::stoi(argv[5])}, {"updates", "delta"}};
    while (true) {
        try {
            follow(argv[1], argv[2], subscribe);
        } catch (const std::exception& error) {
            on_book(Book());  // Whatever went wrong, the prices can no longer be trusted.
            std::cerr << "error: " << error.what() << std::endl;
        }
        sleep(1);
    }
}
