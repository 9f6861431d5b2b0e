/** Input. What is typed at the terminal while nothing asks is dropped, so it approves nothing. */
import { fstatSync } from "node:fs";
import { decodeFile } from "../../host/start.ts";
import { HostError } from "../../runtime/mod.ts";
import { printNote } from "./print.ts";

/** Lines that come this close together were pasted, and are one message. */
const PASTE_MS = 25;
/** A shell's pipe may have a slow writer. A socket is a parent program's, which writes at once or never. */
const FIRST_BYTE_MS = { pipe: 3000, socket: 300 };
/** How long a pipe that has begun may be silent. */
const SILENCE_MS = 30_000;

let waiting: ((line: string | undefined) => void) | undefined;
let state: "idle" | "reading" | "ended" = "idle";

export function isInteractive(): boolean {
  return Deno.stdin.isTerminal() && Deno.stderr.isTerminal();
}

/** Whether there is a terminal to draw on. */
export function hasScreen(): boolean {
  return Deno.stdout.isTerminal() && Deno.stderr.isTerminal() && Deno.env.get("TERM") !== "dumb";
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
export function readStdin(what: string, maxChars: number): Promise<string> {
  return readText(what, maxChars, () => readPiece());
}

/** What was piped in, if anything was. A pipe that stays silent is given up, and that is said. */
export function readPiped(maxChars: number): Promise<string> {
  const source = kindOfStdin();
  if (source === "none") return Promise.resolve("");
  return readText("input", maxChars, async (isFirst) => {
    const ms = isFirst ? FIRST_BYTE_MS[source] : SILENCE_MS;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const silence = new Promise<"silent">((resolve) => timer = setTimeout(resolve, ms, "silent"));
    const reading = readPiece();
    const piece = await Promise.race([reading, silence]).finally(() => clearTimeout(timer));
    if (piece !== "silent") return piece;
    const warn = (): void =>
      printNote(
        `warning: stdin was silent for ${ms / 1000} s, so the run starts without ${
          isFirst ? "it" : "the rest"
        }. To wait for its end, give - as the goal; not to wait at all, add </dev/null.`,
      );
    // Most parent programs never write, and hear of this only if they do.
    if (isFirst && source === "socket") reading.then((late) => late && warn(), () => {});
    else warn();
    return undefined;
  });
}

function kindOfStdin(): keyof typeof FIRST_BYTE_MS | "none" {
  // The launcher has looked already, which spares loading `node:fs` here.
  const told = Deno.env.get("LIBOS_STDIN");
  if (told === "socket" || told === "pipe" || told === "none") return told;
  try {
    const info = fstatSync(0);
    if (info.isSocket()) return "socket";
    return info.isFIFO() || info.isFile() ? "pipe" : "none";
  } catch {
    return "none";
  }
}

async function readPiece(): Promise<Uint8Array<ArrayBuffer> | undefined> {
  const buffer = new Uint8Array(65_536);
  const length = await Deno.stdin.read(buffer);
  return length === null ? undefined : buffer.slice(0, length);
}

async function readText(
  what: string,
  maxChars: number,
  next: (isFirst: boolean) => Promise<Uint8Array<ArrayBuffer> | undefined>,
): Promise<string> {
  const pieces: Uint8Array<ArrayBuffer>[] = [];
  let bytes = 0;
  for (let piece = await next(true); piece; piece = await next(false)) {
    pieces.push(piece);
    if ((bytes += piece.length) > maxChars * 4) {
      throw new HostError(
        "usage",
        `The ${what} on stdin is past the limit of ${maxChars} characters.`,
      );
    }
  }
  if (bytes === 0) return "";
  const text = decodeFile(await new Blob(pieces).bytes())?.text;
  if (text === undefined) throw new HostError("usage", `The ${what} on stdin is not text.`);
  return text.trim();
}
