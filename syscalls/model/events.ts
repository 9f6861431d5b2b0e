import { BadReply } from "./reply.ts";

export const REPLY_BYTES = 64 * 1024 * 1024;
const WHOLE_BYTES = 16 * 1024;
const LINGER_MS = 1000;
const EVENT_STREAM = /^\s*(data:|event:|id:|retry:|:)/;

/**
 * Hands on each JSON document of a body: the data of its events, or the body itself if it is not an
 * event stream, whatever was asked for. Returns whether it came to a proper end.
 */
export async function readDocuments(
  response: Response,
  onDocument: (json: string) => void,
  onProgress: () => void,
): Promise<boolean> {
  const decoder = new TextDecoder();
  let [pending, data, bytes] = ["", "", 0];
  let streamed: boolean | undefined;
  let done = false;
  const dispatch = (): void => {
    if (data.trim() === "[DONE]") done = true;
    else if (data.trim()) onDocument(data);
    data = "";
  };
  const takeLine = (line: string): void => {
    if (line === "") return dispatch();
    if (!line.startsWith("data:")) return;
    // Some leave out the blank line between events.
    if (data.endsWith("}") && /^data: ?(\{"|\[DONE)/.test(line)) dispatch();
    data += (data ? "\n" : "") + line.slice(5).trimStart();
  };
  const finish = (): boolean => {
    if (!EVENT_STREAM.test(pending) && !streamed) return onDocument(pending), true;
    pending.split(/\r?\n/).forEach(takeLine);
    dispatch();
    return done;
  };
  // A body of a known, small size is not worth a stream.
  if (Number(response.headers.get("content-length") ?? Infinity) < WHOLE_BYTES || !response.body) {
    pending = await response.text();
    return finish();
  }
  const reader = response.body.getReader();
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    const chunk = next.value;
    onProgress();
    if ((bytes += chunk.length) > REPLY_BYTES) {
      throw new BadReply(`its reply is past ${REPLY_BYTES} bytes`);
    }
    const fresh = decoder.decode(chunk, { stream: true });
    pending += fresh;
    if (streamed === undefined && pending.trimStart().length >= 6) {
      streamed = EVENT_STREAM.test(pending);
    }
    if (!streamed || !fresh.includes("\n")) continue;
    const lines = pending.split(/\r?\n/);
    pending = lines.pop()!;
    lines.forEach(takeLine);
    if (!done) continue;
    // Reading to the end keeps the connection for the next call, but a server may never end it.
    const giveUp = setTimeout(() => reader.cancel().catch(() => {}), LINGER_MS);
    reader.read().catch(() => {}).finally(() => clearTimeout(giveUp));
    return true;
  }
  return finish();
}
