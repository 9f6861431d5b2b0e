/** Reads the JSON documents of a body: the data of its events, or the body itself, whichever it is. */
import { BadReply, type Reader } from "./adapter.ts";
import { WEB_PAGE, WebPage } from "./failure.ts";

export const REPLY_BYTES = 64 * 1024 * 1024;
const WHOLE_BYTES = 16 * 1024;
/** How long a stream may stay open after its last word, with its usage and without. */
const LINGER_MS = 1000;
const USAGE_MS = 3000;
const EVENT_STREAM = /^\s*(data:|event:|id:|retry:|error:|:)/;

export interface Documents {
  push(text: string): void;
  /** Takes what is left. Returns whether the body came to a proper end. */
  end(): boolean;
  /** Whether the stream has said `[DONE]`. */
  readonly done: boolean;
}

export function splitDocuments(onDocument: (json: string) => void): Documents {
  let pending = "";
  let data = "";
  let isError = false;
  let streamed: boolean | undefined;
  const dispatch = (): void => {
    const json = data;
    data = "";
    if (json.trim() === "[DONE]") documents.done = true;
    else if (json.trim()) onDocument(isError ? asError(json) : json);
    isError = false;
  };
  const takeLine = (line: string): void => {
    if (line === "") return dispatch();
    if (!line.startsWith("data:")) {
      // An error may be an event of that name, or in llama.cpp a field of that name.
      if (!/^(event: ?error$|error:)/.test(line)) return;
      dispatch();
      isError = true;
      if (line.startsWith("error:")) data = line.slice("error:".length);
      return;
    }
    // Some leave out the blank line between events.
    if (data.endsWith("}") && /^data: ?(\{"|\[DONE)/.test(line)) dispatch();
    data += (data ? "\n" : "") + line.slice(5).trimStart();
  };
  const documents = {
    done: false,
    push(text: string): void {
      pending += text;
      if (streamed === undefined && pending.trimStart().length >= 6) {
        streamed = EVENT_STREAM.test(pending);
      }
      if (!streamed || !text.includes("\n")) return;
      const lines = pending.split(/\r?\n/);
      pending = lines.pop()!;
      lines.forEach(takeLine);
    },
    end(): boolean {
      if (!streamed && !EVENT_STREAM.test(pending)) {
        onDocument(pending);
        return true;
      }
      pending.split(/\r?\n/).forEach(takeLine);
      dispatch();
      return documents.done;
    },
  };
  return documents;
}

/** An error event's data in the form that all three APIs have for an error. */
function asError(data: string): string {
  try {
    const said = JSON.parse(data);
    return JSON.stringify({ error: said.error ?? said });
  } catch {
    return JSON.stringify({ error: data });
  }
}

/** Feeds a body to a reader until the reply is whole, even if the server never ends the stream. */
export async function readReply(
  response: Response,
  reader: Reader,
  onProgress: () => void,
): Promise<void> {
  let fresh = false;
  let last = "";
  const documents = splitDocuments((json) => {
    if (WEB_PAGE.test(json)) throw new WebPage(json);
    fresh = true;
    last = json;
    reader.absorb(json);
  });
  const { progress } = reader;
  const conclude = (ended: boolean): void => {
    if (progress.stage === "waiting") {
      throw new BadReply(`its reply has no message in it${last && `: ${last.slice(0, 300)}`}`);
    }
    if (progress.stage === "begun" && !ended) throw new BadReply("its reply broke off");
  };
  // A body of a known, small size is not worth a stream.
  if (Number(response.headers.get("content-length") ?? Infinity) < WHOLE_BYTES || !response.body) {
    documents.push(await response.text());
    return conclude(documents.end());
  }
  const source = response.body.getReader();
  const cancel = (): void => void source.cancel().catch(() => {});
  const decoder = new TextDecoder();
  let bytes = 0;
  let linger: ReturnType<typeof setTimeout> | undefined;
  // A connection that breaks after the last word has lost nothing.
  const read = (): Promise<Uint8Array | undefined> =>
    source.read().then(({ value }) => value, (error) => {
      if (progress.stage !== "finishing") throw error;
      return undefined;
    });
  try {
    for (let chunk; (chunk = await read());) {
      onProgress();
      if ((bytes += chunk.length) > REPLY_BYTES) {
        throw new BadReply(`its reply is past ${REPLY_BYTES} bytes`);
      }
      documents.push(decoder.decode(chunk, { stream: true }));
      if (documents.done || progress.stage === "ended") {
        // Reading to the end keeps the connection for the next call.
        const giveUp = setTimeout(cancel, LINGER_MS);
        source.read().then(cancel, () => {}).finally(() => clearTimeout(giveUp));
        return conclude(true);
      }
      if (fresh && progress.stage === "finishing") {
        clearTimeout(linger);
        linger = setTimeout(cancel, progress.usage ? LINGER_MS : USAGE_MS);
      }
      fresh = false;
    }
  } finally {
    clearTimeout(linger);
  }
  conclude(documents.end());
}
