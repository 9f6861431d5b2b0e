/** Text as people save it: with a BOM, in UTF-16, or in a legacy code page. */
import { Buffer, isUtf8 } from "node:buffer";
import { CallError } from "../../runtime/errors.ts";

export type Encoding =
  | "utf-8"
  | "utf-16le"
  | "utf-16be"
  | "windows-1252"
  | "windows-1251"
  | "shift_jis"
  | "gbk";

export interface Decoded {
  readonly text: string;
  readonly encoding: Encoding;
  readonly bom: boolean;
  /** For UTF-8 with stray bytes: `text` with each of them as a lone surrogate, so none is lost. */
  readonly exact?: string;
}

const SNIFF_BYTES = 8192;
const WESTERN = new TextDecoder("windows-1252").decode(
  Uint8Array.from({ length: 256 }, (_, i) => i),
);
/** One character of well-formed UTF-8 beyond ASCII, or else one stray byte, over latin1 text. */
const SEQUENCE =
  /([\xc2-\xdf][\x80-\xbf]|\xe0[\xa0-\xbf][\x80-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]{2}|\xed[\x80-\x9f][\x80-\xbf]|\xf0[\x90-\xbf][\x80-\xbf]{2}|[\xf1-\xf3][\x80-\xbf]{3}|\xf4[\x80-\x8f][\x80-\xbf]{2})|[\x80-\xff]/g;
const STRAY = /[\udc80-\udcff]/gu;

/** The text in some bytes, or nothing when they are binary. */
export function decodeFile(content: Uint8Array): Decoded | undefined {
  const bytes = Buffer.from(content.buffer, content.byteOffset, content.length);
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return utf16(bytes.subarray(2), "utf-16le", true);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return utf16(bytes.subarray(2), "utf-16be", true);
  if (bytes.subarray(0, SNIFF_BYTES).includes(0)) {
    const encoding = bareUtf16(bytes.subarray(0, SNIFF_BYTES));
    return encoding && utf16(bytes, encoding, false);
  }
  const bom = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  const body = bom ? bytes.subarray(3) : bytes;
  return isUtf8(body) ? { text: body.toString(), encoding: "utf-8", bom } : legacy(body, bom);
}

function utf16(bytes: Buffer, encoding: Encoding, bom: boolean): Decoded | undefined {
  if (bytes.length % 2) return undefined;
  const text = (encoding === "utf-16be" ? Buffer.from(bytes).swap16() : bytes).toString("utf16le");
  // deno-lint-ignore no-control-regex
  return /[\0-\x08\x0e-\x1a]/.test(text.slice(0, SNIFF_BYTES))
    ? undefined
    : { text, encoding, bom };
}

/** Without a BOM, UTF-16 shows by its zeros: they fall on one side of each pair. */
function bareUtf16(start: Buffer): Encoding | undefined {
  const zeros = [0, 0];
  for (const [i, byte] of start.entries()) if (byte === 0) zeros[i % 2]++;
  if (Math.max(...zeros) < start.length / 8) return undefined;
  if (zeros[1] > zeros[0] * 8) return "utf-16le";
  return zeros[0] > zeros[1] * 8 ? "utf-16be" : undefined;
}

function legacy(bytes: Buffer, bom: boolean): Decoded {
  const sample = [...bytes.toString("latin1", 0, 64 * SNIFF_BYTES).matchAll(SEQUENCE)];
  if (!bom && sample.filter((match) => match[1]).length * 2 < sample.length) {
    const encoding = codePage(bytes);
    return { text: new TextDecoder(encoding).decode(bytes), encoding, bom };
  }
  const exact = bytes.toString("latin1").replace(
    SEQUENCE,
    (match, whole) =>
      whole
        ? Buffer.from(match, "latin1").toString()
        : String.fromCharCode(0xdc00 + match.charCodeAt(0)),
  );
  const text = exact.replace(STRAY, (stray) => WESTERN[stray.charCodeAt(0) - 0xdc00]);
  return { text, exact, encoding: "utf-8", bom };
}

/** A guess. Western text has single accents among ASCII letters; other scripts come in runs. */
function codePage(bytes: Buffer): Encoding {
  const runs = bytes.toString("latin1", 0, 8 * SNIFF_BYTES).match(/[\x80-\xff]+/g) ?? [];
  const high = runs.join("");
  if (runs.filter((run) => run.length > 2).join("").length * 2 <= high.length) {
    return "windows-1252";
  }
  const strictly = (encoding: Encoding): string => {
    try {
      return new TextDecoder(encoding, { fatal: true }).decode(bytes);
    } catch {
      return "";
    }
  };
  if (/[\u3041-\u30fa]{2}/.test(strictly("shift_jis"))) return "shift_jis";
  if (high.replace(/[^\xe0-\xff]/g, "").length > high.length * 0.6) return "windows-1251";
  return strictly("gbk") ? "gbk" : "windows-1252";
}

/** Text in the encoding of another, with its BOM. Throws for a character that it cannot hold. */
export async function encodeLike(like: Decoded, text: string): Promise<Uint8Array> {
  const { encoding } = like;
  const whole = (like.bom ? "\ufeff" : "") + text;
  if (encoding === "utf-16le") return Buffer.from(whole, "utf16le");
  if (encoding === "utf-16be") return Buffer.from(whole, "utf16le").swap16();
  if (encoding === "utf-8") {
    if (like.exact === undefined) return Buffer.from(whole);
    const parts = whole.split(/([\udc80-\udcff])/u);
    return Buffer.concat(
      parts.map((part, i) =>
        i % 2 ? Uint8Array.of(part.charCodeAt(0) - 0xdc00) : Buffer.from(part)
      ),
    );
  }
  const bytes = encoding === "windows-1252"
    ? Uint8Array.from(text.split(""), (unit) => Math.max(0, WESTERN.indexOf(unit)))
    : (await import("iconv-lite")).default.encode(text, encoding);
  const back = new TextDecoder(encoding).decode(bytes);
  if (back === text) return bytes;
  const lost = String.fromCodePoint(
    text.codePointAt(text.split("").findIndex((unit, i) => unit !== back[i]))!,
  );
  throw new CallError(
    "failed",
    `the file is in ${encoding}, which has no "${lost}"`,
    "not_started",
  );
}

/** Reads a text file of the Host's. Throws an error that says what is wrong with it. */
export function readTextFile(path: string, maxBytes: number): string {
  let bytes: Uint8Array;
  try {
    const { isDirectory, isCharDevice, size } = Deno.statSync(path);
    if (isDirectory) throw new Error("it is a folder");
    if (isCharDevice && path !== "/dev/null") throw new Error("it is a device");
    if (size > maxBytes) throw new Error(`it has ${size} bytes, and the limit is ${maxBytes}`);
    bytes = Deno.readFileSync(path);
  } catch (error) {
    throw error instanceof Deno.errors.NotFound ? new Error("it does not exist") : error;
  }
  const decoded = decodeFile(bytes);
  if (!decoded) throw new Error("it is not text");
  return decoded.text;
}
