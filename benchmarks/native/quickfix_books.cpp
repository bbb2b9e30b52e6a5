// The baseline: QuickFIX parses a file of FIX messages, held in memory, into std::map books.
//
// It frames, checks BodyLength and CheckSum, and splits groups. It is spared sockets, the session
// layer, dictionary validation, guards and publishing. Usage: quickfix_books OPENING TICKS REPEATS
// Prints the CPU seconds that TICKS took, then every level: pair, side, price, size, entries.
#include <quickfix/DataDictionary.h>
#include <quickfix/Message.h>
#include <quickfix/Parser.h>

#include <cmath>
#include <ctime>
#include <fstream>
#include <iostream>
#include <map>
#include <sstream>
#include <unordered_map>
#include <vector>

namespace {

struct Level { long long size = 0; int count = 0; };
struct Entry { int side; long long price, size; };
struct Book { std::map<long long, Level> sides[2]; };
struct Stream {
    Book *book = nullptr;
    std::unordered_map<std::string, Entry> by_id;
    std::vector<Entry> anonymous;
};

std::map<std::string, Book> books;
std::unordered_map<std::string, Stream> streams;

FIX::DataDictionary group_of(std::initializer_list<int> fields) {
    FIX::DataDictionary group;
    for (int field : fields) group.addField(field);
    return group;
}

FIX::DataDictionary dictionary() {
    FIX::DataDictionary all, sets = group_of({302, 311, 295});
    all.setVersion("FIX.4.4");
    all.addGroup("W", 268, 269, group_of({269, 270, 271}));
    all.addGroup("X", 268, 279, group_of({279, 269, 278, 55, 64, 270, 271, 282}));
    sets.addGroup("i", 295, 299, group_of({299, 132, 133, 134, 135}));
    all.addGroup("i", 296, 302, sets);
    return all;
}

long long number(const FIX::FieldMap &fields, int tag, double scale) {
    return std::llround(FIX::DoubleConvertor::convert(fields.getField(tag)) * scale);
}

Entry read_entry(const FIX::FieldMap &fields, int side, int price_tag, int size_tag) {
    return {side, number(fields, price_tag, 1e9), number(fields, size_tag, 1)};
}

const Entry &show(Stream &stream, const Entry &entry) {
    Level &level = stream.book->sides[entry.side][entry.price];
    level.size += entry.size;
    level.count++;
    return entry;
}

void hide(Stream &stream, const Entry &entry) {
    auto level = stream.book->sides[entry.side].find(entry.price);
    level->second.size -= entry.size;
    if (--level->second.count == 0) stream.book->sides[entry.side].erase(level);
}

void clear(Stream &stream) {
    for (auto &named : stream.by_id) hide(stream, named.second);
    for (auto &entry : stream.anonymous) hide(stream, entry);
    stream.by_id.clear();
    stream.anonymous.clear();
}

void apply_update(Stream &stream, const FIX::FieldMap &fields) {
    char action = fields.getField(279)[0];
    if (action == '0') {
        char type = fields.getField(269)[0];
        if (type == 'J') return clear(stream);
        if (!stream.book) stream.book = &books[fields.getField(55)];
        stream.by_id[fields.getField(278)] = show(stream, read_entry(fields, type - '0', 270, 271));
        return;
    }
    auto old = stream.by_id.find(fields.getField(278));
    hide(stream, old->second);
    if (action == '2') stream.by_id.erase(old);
    else old->second = show(stream, read_entry(fields, old->second.side, 270, 271));
}

void apply(const FIX::Message &message) {
    char type = message.getHeader().getField(35)[0];
    Stream &stream =
        streams[message.getHeader().getField(49) + message.getField(type == 'i' ? 131 : 262)];
    const FIX::FieldMap &body = message, &parent = type == 'i' ? body.getGroupRef(1, 296) : body;
    if (type != 'X') {
        if (!stream.book) stream.book = &books[parent.getField(type == 'i' ? 311 : 55)];
        clear(stream);
    }
    for (const FIX::FieldMap *fields : parent.g_begin()->second) {
        if (type == 'X') {
            apply_update(stream, *fields);
        } else if (type == 'W') {
            int side = fields->getField(269)[0] - '0';
            stream.anonymous.push_back(show(stream, read_entry(*fields, side, 270, 271)));
        } else {
            stream.anonymous.push_back(show(stream, read_entry(*fields, 0, 132, 134)));
            stream.anonymous.push_back(show(stream, read_entry(*fields, 1, 133, 135)));
        }
    }
}

double cpu_seconds() {
    timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

double play(const std::string &bytes) {
    static const FIX::DataDictionary groups = dictionary();
    // QuickFIX's own socket buffer is this size, and its parser slows down on more at a time.
    const size_t read_size = BUFSIZ;
    FIX::Parser parser;
    FIX::Message message;
    std::string text;
    double start = cpu_seconds();
    for (size_t offset = 0; offset < bytes.size(); offset += read_size) {
        parser.addToStream(bytes.data() + offset, std::min(read_size, bytes.size() - offset));
        while (parser.readFixMessage(text)) {
            message.setString(text, true, &groups, &groups);
            apply(message);
        }
    }
    return cpu_seconds() - start;
}

std::string contents(const char *path) {
    std::stringstream bytes;
    bytes << std::ifstream(path, std::ios::binary).rdbuf();
    return bytes.str();
}

}  // namespace

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    std::string opening = contents(argv[1]), ticks = contents(argv[2]);
    int repeats = std::stoi(argv[3]);
    double seconds = 0;
    for (int repeat = 0; repeat < repeats; repeat++) {
        play(opening);
        seconds += play(ticks);
    }
    std::cout << seconds / repeats << '\n';
    for (auto &book : books)
        for (int side = 0; side < 2; side++)
            for (auto &level : book.second.sides[side])
                std::cout << book.first << ' ' << side << ' ' << level.first << ' '
                          << level.second.size << ' ' << level.second.count << '\n';
}
