// Requests to Cellward. Paths are relative, so that the page works under any prefix.

export class Refusal extends Error {
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

/** A GET, or with a body a POST. Throws a `Refusal` whose message is for the person. */
export async function request(path, { body, key, timeoutS = 10 } = {}) {
  const headers = { "Content-Type": "application/json" };
  // A header carries bytes, and a token may hold any letter.
  if (key) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}`;
  const sending = body === undefined ? {} : { method: "POST", body: JSON.stringify(body) };
  const reply = await fetch(path, { ...sending, headers, signal: AbortSignal.timeout(1000 * timeoutS) }).catch(() => {
    throw new Refusal(0, "Cellward does not answer.");
  });
  const answer = await reply.json().catch(() => null);
  if (!reply.ok || answer === null) throw new Refusal(reply.status, answer?.error ?? `Cellward answered ${reply.status}.`);
  return answer;
}

/** The secret after the # of a link, which is then taken out of the address bar. */
export function takeFromLink(name) {
  const secret = new URLSearchParams(location.hash.slice(1)).get(name);
  if (secret) history.replaceState(null, "", location.pathname);
  return secret;
}
