// Keeps one book from fxagg up to date, and prints it each time it changes.
//
// It needs Java 17 and Gson (default-jdk-headless and libgoogle-gson-java on Debian).
//
//   javac -cp /usr/share/java/gson.jar Subscriber.java
//   FXAGG_TOKEN=... java -cp /usr/share/java/gson.jar:. Subscriber 127.0.0.1 9870 EUR/USD by_lp 5
//
// The arguments are the host, port, symbol, view (aggregated or by_lp) and depth (0 for all).
// After any failure it gives the engine an empty book, and connects again a second later.

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.JsonArray;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import java.io.BufferedInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.math.BigDecimal;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.SocketTimeoutException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.SortedMap;
import java.util.TreeMap;

public class Subscriber {
    static final int SILENCE_S = 3; // An idle daemon sends a heartbeat each second.
    static final int MAX_LINE_BYTES = 16 << 20;

    /** The source is the LP, or in an aggregated view the number of entries. */
    record Row(BigDecimal size, String source) {}

    static class Book {
        String state = "disconnected", reason = "", valueDate = "";
        long seq = -1;
        // Best price first. In a by_lp view a price can have several rows.
        final SortedMap<BigDecimal, List<Row>> bids = new TreeMap<>(Comparator.reverseOrder());
        final SortedMap<BigDecimal, List<Row>> offers = new TreeMap<>();

        void apply(JsonObject message) throws IOException {
            if (text(message, "type").equals("book")) {
                bids.clear();
                offers.clear();
            } else if (message.get("prev_seq").getAsLong() != seq) {
                throw new IOException("a delta's prev_seq is not the last seq");
            }
            applyRows(bids, message.getAsJsonArray("bids"));
            applyRows(offers, message.getAsJsonArray("offers"));
            seq = message.get("seq").getAsLong();
            state = text(message, "state");
            reason = text(message, "reason");
            valueDate = text(message, "value_date");
        }
    }

    /** The rows at a price replace all that were there, and a row of size 0 leaves none. */
    static void applyRows(SortedMap<BigDecimal, List<Row>> side, JsonArray rows) {
        for (JsonElement row : rows) {
            side.remove(row.getAsJsonArray().get(0).getAsBigDecimal());
        }
        for (JsonElement each : rows) {
            JsonArray row = each.getAsJsonArray();
            BigDecimal price = row.get(0).getAsBigDecimal(), size = row.get(1).getAsBigDecimal();
            if (size.signum() != 0) {
                side.computeIfAbsent(price, key -> new ArrayList<>())
                        .add(new Row(size, row.get(2).getAsString()));
            }
        }
    }

    static String formatSide(SortedMap<BigDecimal, List<Row>> side) {
        StringBuilder text = new StringBuilder();
        side.forEach((price, rows) -> rows.forEach(row -> text.append(
                " " + price.toPlainString() + "x" + row.size().toPlainString()
                        + "(" + row.source() + ")")));
        return text.toString();
    }

    /** Your engine goes here. It must return quickly, or the next book will be old when read. */
    static void onBook(Book book) {
        String head = book.state;
        for (String word : List.of(book.reason, book.valueDate)) {
            if (!word.isEmpty()) head += " " + word;
        }
        System.out.println(
                head + " | bids" + formatSide(book.bids) + " | offers" + formatSide(book.offers));
    }

    /** Returns "" for a field that is null or absent. */
    static String text(JsonObject message, String field) {
        JsonElement value = message.get(field);
        return value == null || value.isJsonNull() ? "" : value.getAsString();
    }

    /** BufferedReader.readLine has no bound, and takes a line that was cut short for a whole one. */
    static JsonObject read(InputStream input) throws IOException {
        ByteArrayOutputStream line = new ByteArrayOutputStream();
        try {
            for (int next; (next = input.read()) != '\n'; line.write(next)) {
                if (next < 0) throw new IOException("the connection closed");
                if (line.size() > MAX_LINE_BYTES) throw new IOException("a message is too long");
            }
        } catch (SocketTimeoutException timeout) {
            throw new IOException("nothing came for " + SILENCE_S + " s");
        }
        return JsonParser.parseString(line.toString(UTF_8)).getAsJsonObject();
    }

    /**
     * The book lives no longer than its connection. With several subscriptions, keep one for each
     * "channel".
     */
    static void follow(String host, int port, JsonObject subscribe) throws IOException {
        try (Socket socket = new Socket()) {
            socket.connect(new InetSocketAddress(host, port), SILENCE_S * 1000);
            socket.setSoTimeout(SILENCE_S * 1000);
            JsonObject hello = new JsonObject();
            hello.addProperty("op", "hello");
            hello.addProperty("token", System.getenv().getOrDefault("FXAGG_TOKEN", ""));
            socket.getOutputStream().write((hello + "\n" + subscribe + "\n").getBytes(UTF_8));
            InputStream input = new BufferedInputStream(socket.getInputStream());
            Book book = new Book();
            while (true) {
                JsonObject message = read(input);
                String type = text(message, "type");
                if (type.equals("book") || type.equals("delta")) {
                    book.apply(message);
                    onBook(book);
                } else if (type.equals("error")) {
                    throw new IOException(text(message, "code") + ": " + text(message, "message"));
                } else if (type.equals("subscribed") && message.has("warning")) {
                    System.err.println("warning: " + text(message, "warning"));
                } // Any other type is ignored, so that a newer daemon can add some.
            }
        }
    }

    public static void main(String[] args) throws InterruptedException {
        if (args.length != 5) {
            System.err.println("usage: Subscriber HOST PORT SYMBOL aggregated|by_lp DEPTH");
            System.exit(2);
        }
        int port = Integer.parseInt(args[1]);
        JsonObject subscribe = new JsonObject();
        subscribe.addProperty("op", "subscribe");
        subscribe.addProperty("id", "book");
        subscribe.addProperty("symbol", args[2]);
        subscribe.addProperty("view", args[3]);
        subscribe.addProperty("depth", Integer.parseInt(args[4]));
        subscribe.addProperty("updates", "delta");
        while (true) {
            try {
                follow(args[0], port, subscribe);
            } catch (IOException | RuntimeException error) {
                onBook(new Book()); // Whatever went wrong, the prices can no longer be trusted.
                System.err.println("error: " + error);
            }
            Thread.sleep(1000);
        }
    }
}
