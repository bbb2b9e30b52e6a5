// QuickFIX as a peer, with validation on: `quickfix_peer lp|client SETTINGS`.
//
// Each line on standard input is a command, and each event is a line on standard output.
//   send TYPE FIELDS GROUP:FIELDS...    sends a message, with one GROUP:FIELDS for each entry
//   skip                                leaves a gap in the sequence numbers
// A client prints a request's whole book after each W or X.

#include <netinet/in.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <iostream>
#include <map>
#include <mutex>
#include <sstream>
#include <string>

#include <quickfix/Application.h>
#include <quickfix/MessageStore.h>
#include <quickfix/Session.h>
#include <quickfix/SessionSettings.h>
#include <quickfix/SocketAcceptor.h>
#include <quickfix/SocketInitiator.h>

// QuickFIX 1.15 has no setting for the address to listen on, and would take every interface.
extern "C" int bind(int socket, const sockaddr* address, socklen_t) noexcept {
  sockaddr_in loopback = *reinterpret_cast<const sockaddr_in*>(address);
  loopback.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  return syscall(SYS_bind, socket, &loopback, sizeof loopback);
}

namespace {

struct Entry {
  std::string side, price, size, lp;
};
using Book = std::map<std::string, Entry>;

void say(std::string line) {
  static std::mutex lock;
  std::lock_guard<std::mutex> held(lock);
  for (char& c : line) c = c == '\x01' ? '|' : c;
  std::cout << line << std::endl;
}

std::string field(const FIX::FieldMap& fields, int tag, const std::string& otherwise = "") {
  return fields.isSetField(tag) ? fields.getField(tag) : otherwise;
}

class Peer : public FIX::NullApplication {
 public:
  explicit Peer(std::string password) : password_(std::move(password)) {}

  void onLogon(const FIX::SessionID&) override { say("logon"); }

  void toAdmin(FIX::Message& message, const FIX::SessionID&) override {
    const std::string type = field(message.getHeader(), 35);
    if (type == "3") say("invalid " + message.toString());
    if (type != "A" || password_.empty()) return;
    if (field(message.getHeader(), 8) == "FIX.4.2") {  // which has no Password
      message.setField(95, std::to_string(password_.size()));
      message.setField(96, password_);
    } else {
      message.setField(554, password_);
    }
  }

  void toApp(FIX::Message& message, const FIX::SessionID&) noexcept override {
    if (field(message.getHeader(), 35) == "j") say("invalid " + message.toString());
  }

  void fromAdmin(const FIX::Message& message, const FIX::SessionID&) noexcept override {
    const std::string type = field(message.getHeader(), 35);
    if (type == "3" || type == "5") say("got " + message.toString());
  }

  void fromApp(const FIX::Message& message, const FIX::SessionID&) noexcept override {
    const std::string type = field(message.getHeader(), 35);
    if (type != "W" && type != "X") return say("got " + message.toString());
    Book& book = books_[field(message, 262)];
    if (type == "W") book.clear();
    for (size_t n = 1; n <= message.groupCount(268); ++n) {
      const FIX::FieldMap& entry = message.getGroupRef(n, 268);
      if (!apply(book, entry, field(entry, 278, std::to_string(n)))) {
        say("invalid " + message.toString());
      }
    }
    std::string line = "book " + field(message, 262);
    for (const auto& each : book) {
      const Entry& entry = each.second;
      line += " " + entry.side + "," + entry.price + "," + entry.size + "," + entry.lp;
    }
    say(line);
  }

 private:
  static bool apply(Book& book, const FIX::FieldMap& entry, const std::string& id) {
    const std::string action = field(entry, 279, "0");
    if (field(entry, 269) == "J") {
      book.clear();
      return true;
    }
    if (action == "0") {
      Entry fresh{field(entry, 269), field(entry, 270), field(entry, 271), field(entry, 282)};
      return book.emplace(id, fresh).second;
    }
    if (action == "2") return book.erase(id) == 1;
    if (!book.count(id)) return false;
    book[id].price = field(entry, 270, book[id].price);
    book[id].size = field(entry, 271);
    return true;
  }

  std::string password_;
  std::map<std::string, Book> books_;
};

void set_fields(FIX::FieldMap& map, const std::string& text) {
  std::istringstream fields(text);
  for (std::string each; std::getline(fields, each, '|');) {
    map.setField(std::stoi(each), each.substr(each.find('=') + 1));
  }
}

// Fields are written `tag=value|tag=value`.
FIX::Message read_message(std::istream& words) {
  FIX::Message message;
  std::string type, fields;
  words >> type >> fields;
  message.getHeader().setField(35, type);
  set_fields(message, fields);
  for (std::string entry; words >> entry;) {
    fields = entry.substr(entry.find(':') + 1);
    FIX::Group group(std::stoi(entry), std::stoi(fields));
    set_fields(group, fields);
    message.addGroup(group);
  }
  return message;
}

void obey(const FIX::SessionID& id) {
  say("ready");
  for (std::string line, command; std::getline(std::cin, line);) {
    std::istringstream words(line);
    words >> command;
    FIX::Session& session = *FIX::Session::lookupSession(id);
    if (command == "skip") {
      session.setNextSenderMsgSeqNum(session.getExpectedSenderNum() + 3);
    } else {
      FIX::Message message = read_message(words);
      session.send(message);
    }
  }
}

template <typename Engine>
void run(const FIX::SessionSettings& settings) {
  const FIX::SessionID id = *settings.getSessions().begin();
  const FIX::Dictionary& own = settings.get(id);
  Peer peer(own.has("Password") ? own.getString("Password") : "");
  FIX::MemoryStoreFactory store;
  Engine engine(peer, store, settings);
  engine.start();
  obey(id);
  engine.stop(true);
}

}  // namespace

int main(int count, char** arguments) {
  if (count != 3) return 2;
  const FIX::SessionSettings settings{std::string(arguments[2])};
  if (std::string(arguments[1]) == "lp") {
    run<FIX::SocketAcceptor>(settings);
  } else {
    run<FIX::SocketInitiator>(settings);
  }
}
