import { brotliDecompressSync, unzipSync } from "node:zlib";
import { convert } from "html-to-text";
import { CallError } from "../../runtime/errors.ts";
import { within } from "../kit/bounded.ts";
import { decodeFile } from "../kit/text.ts";

const CONVERT_MS = 10_000;
const SKIPPED = ["script", "style", "noscript", "template", "svg", "img", "iframe"];

/** The body of a response as text that a model can read. */
export function readable(
  body: Uint8Array,
  contentType: string,
  encoding: string | undefined,
  url: URL,
  maxBytes: number,
): string {
  const bytes = unpacked(body, encoding, maxBytes);
  const head = new TextDecoder("latin1").decode(bytes.subarray(0, 2048));
  const charset = /charset=["']?([\w-]+)/i.exec(contentType)?.[1] ??
    /<meta[^>]{0,200}charset=["']?([\w-]+)/i.exec(head)?.[1];
  let text = decodeFile(bytes)?.text;
  try {
    if (charset) text = new TextDecoder(charset).decode(bytes);
  } catch {
    // A charset that nobody knows leaves the guess.
  }
  if (
    text === undefined || /^(image\/(?!svg)|audio|video|application\/(pdf|zip))/.test(contentType)
  ) {
    throw new CallError("failed", `it is ${contentType || "binary"}, not text`);
  }
  if (!/html/i.test(contentType || head.slice(0, 200))) return text;
  const pathRewrite = (path: string): string => URL.parse(path, url)?.href ?? path;
  return within(CONVERT_MS, "the page takes too long to read", () =>
    convert(text, {
      wordwrap: false,
      limits: { maxDepth: 200 },
      selectors: [
        ...SKIPPED.map((selector) => ({ selector, format: "skip" })),
        ...[1, 2, 3, 4, 5, 6].map((level) => ({
          selector: `h${level}`,
          options: { uppercase: false },
        })),
        { selector: "a", options: { hideLinkHrefIfSameAsText: true, pathRewrite } },
        { selector: "table", format: "dataTable", options: { uppercaseHeaderCells: false } },
      ],
    }));
}

function unpacked(
  body: Uint8Array,
  encoding: string | undefined,
  maxOutputLength: number,
): Uint8Array {
  if (!encoding || encoding === "identity") return body;
  try {
    return (encoding === "br" ? brotliDecompressSync : unzipSync)(body, { maxOutputLength });
  } catch {
    throw new CallError(
      "failed",
      `its compressed body is broken, or unpacks to more than ${maxOutputLength} bytes`,
    );
  }
}
