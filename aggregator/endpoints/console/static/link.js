// The WebSocket: keeps the wanted subscriptions up, and knows when its prices are not live.

// An idle daemon sends a heartbeat each second.
const SILENCE_MS = 3000;
const CHECK_MS = 100;
const RETRY_MS = 1000;

export class Link {
  state = "connecting";
  refusal = "";
  #socket = null;
  #token = "";
  #timer = 0;
  #heard = 0;
  #lastId = 0;
  #wanted = new Set();
  #subscriptions = new Map();
  #latest = new Map();
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    setInterval(() => this.check(), CHECK_MS);
  }

  open(token) {
    this.close();
    this.#token = token;
    const url = new URL("ws", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    const socket = (this.#socket = new WebSocket(url));
    socket.onopen = () => this.#send({ op: "hello", token: token || undefined });
    socket.onmessage = (event) => this.#receive(JSON.parse(event.data));
    socket.onclose = () => this.#lose();
    this.#heard = Date.now();
  }

  close() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
    this.state = "lost";
    this.#onChange();
  }

  /** Hold just these subscriptions. */
  want(requests) {
    this.#wanted = new Set(requests.map((request) => JSON.stringify(request)));
    if (this.state === "live") this.#reconcile();
  }

  /** Return the last message for a request: its prices, its error, or nothing yet. */
  latest(request) {
    const subscription = this.#subscriptions.get(JSON.stringify(request));
    return subscription?.error ?? this.#latest.get(subscription?.channel);
  }

  /** Give up on a silent link. Timers run late in a hidden tab, so drawing asks too. */
  check() {
    // The wall clock runs on while a laptop sleeps, but it can also be set back.
    if (this.#socket && Math.abs(Date.now() - this.#heard) > SILENCE_MS) this.#lose();
  }

  #reconcile() {
    for (const [request, { id }] of this.#subscriptions) {
      if (this.#wanted.has(request)) continue;
      this.#subscriptions.delete(request);
      this.#send({ op: "unsubscribe", id });
    }
    for (const request of this.#wanted) {
      if (this.#subscriptions.has(request)) continue;
      const id = String(++this.#lastId);
      this.#subscriptions.set(request, { id });
      this.#send({ op: "subscribe", id, ...JSON.parse(request) });
    }
  }

  #receive(message) {
    this.#heard = Date.now();
    if (message.type === "hello") {
      this.state = "live";
      this.refusal = "";
      // Nothing from before the break may pass for live.
      this.#subscriptions.clear();
      this.#latest.clear();
      this.#reconcile();
    } else if (message.type === "book" || message.type === "bands") {
      this.#latest.set(message.channel, message);
    } else if (message.type !== "heartbeat") {
      this.#onReply(message);
    }
    this.#onChange();
  }

  #onReply(reply) {
    const all = [...this.#subscriptions.values()];
    const subscription = all.find((each) => each.id === reply.id);
    if (subscription && reply.type === "subscribed") subscription.channel = reply.channel;
    else if (subscription && reply.type === "error") subscription.error = reply;
    else if (subscription && reply.type === "unsubscribed") subscription.channel = undefined;
    else if (reply.type === "error" && this.state !== "live") {
      this.refusal = reply.message;
      this.#lose();
    }
    const inUse = new Set(all.map((each) => each.channel));
    for (const channel of this.#latest.keys()) {
      if (!inUse.has(channel)) this.#latest.delete(channel);
    }
  }

  #lose() {
    this.close();
    this.#timer = setTimeout(() => this.open(this.#token), RETRY_MS);
  }

  #send(request) {
    this.#socket.send(JSON.stringify(request));
  }
}
