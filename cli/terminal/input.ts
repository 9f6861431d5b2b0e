/** Input. What is typed at the terminal while nothing asks is dropped, so it approves nothing. */
import { HostError } from "../../runtime/errors.ts";
import { decodeFile } from "../../syscalls/kit/text.ts";

/** Lines that come this close together were pasted, and are one message. */
const PASTE_MS = 25;

let waiting: ((line: string | undefined) => void) | undefined;
let state: "idle" | "reading" | "ended" = "idle";

export function isInteractive(): boolean {
  return Deno.stdin.isTerminal() && Deno.stderr.isTerminal();
}

export function startReading(): void {
  if (state !== "idle") return;
  state = "reading";
  readLines().catch(() => {}).finally(() => {
    state = "ended";
    waiting?.(undefined);
  });
}

async function readLines(): Promise<void> {
  let text = "";
  let timer: ReturnType<typeof setTimeout> | undefined;
  for await (const chunk of Deno.stdin.readable.pipeThrough(new TextDecoderStream())) {
    text += chunk;
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (!text.endsWith("\n")) return;
      waiting?.(text.trim());
      text = "";
    }, PASTE_MS);
  }
}

/** The next line, or nothing at the end of input or when `signal` aborts. */
export function readLine(signal: AbortSignal): Promise<string | undefined> {
  startReading();
  if (state === "ended" || signal.aborted) return Promise.resolve(undefined);
  return new Promise((resolve) => {
    const giveUp = (): void => take(undefined);
    const take = waiting = (line) => {
      waiting = undefined;
      signal.removeEventListener("abort", giveUp);
      resolve(line);
    };
    signal.addEventListener("abort", giveUp);
  });
}

/** All of stdin, as text. */
export async function readStdin(what: string, maxChars: number): Promise<string> {
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  let bytes = 0;
  for await (const chunk of Deno.stdin.readable) {
    chunks.push(chunk);
    if ((bytes += chunk.length) > maxChars * 4) {
      throw new HostError(
        "usage",
        `The ${what} on stdin is past the limit of ${maxChars} characters.`,
      );
    }
  }
  const text = decodeFile(await new Blob(chunks).bytes())?.text;
  if (text === undefined) throw new HostError("usage", `The ${what} on stdin is not text.`);
  return text.trim();
}
