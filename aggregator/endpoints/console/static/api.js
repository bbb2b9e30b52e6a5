// The HTTP API, and the token that goes with each call. The token lasts as long as the tab.

const TIMEOUT_MS = 4000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = () => sessionStorage.getItem("token") ?? "";
export const setToken = (value) => sessionStorage.setItem("token", value);

export async function call(method, path, query) {
  // A header takes bytes, one to a character.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token()));
  const response = await fetch(`api/${path}?${new URLSearchParams(query)}`, {
    method,
    headers: bytes ? { Authorization: `Bearer ${bytes}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.message ?? `The daemon answered ${response.status}.`);
}
