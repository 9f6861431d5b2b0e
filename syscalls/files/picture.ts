/** Pictures in the four formats that models take. One that a provider refused would fail every later request. */
import { Buffer } from "node:buffer";
import { CallError } from "../../runtime/mod.ts";

/** The least that a large provider takes: 5 MB in base64, and 8,000 pixels a side. */
const PICTURE_BYTES = 3_750_000;
const PICTURE_SIDE = 8000;

export interface Picture {
  readonly mimeType: string;
  readonly width: number;
  readonly height: number;
  /** In base64. */
  readonly data: string;
}

type Size = Pick<Picture, "width" | "height">;

/** Each `measure` gives nothing, or throws, for a file that is damaged or cut short. */
const FORMATS: readonly {
  name: string;
  start: RegExp;
  measure(bytes: Buffer): Size | undefined;
}[] = [
  { name: "png", start: /^89504e470d0a1a0a/, measure: pngSize },
  { name: "jpeg", start: /^ffd8ff/, measure: jpegSize },
  { name: "gif", start: /^474946383[79]61/, measure: gifSize },
  { name: "webp", start: /^52494646.{8}57454250/, measure: webpSize },
];

/** The picture in some bytes, if they are one. Throws for one that a model could not take. */
export function pictureOf(content: Uint8Array, shown: string): Picture | undefined {
  const bytes = Buffer.from(content.buffer, content.byteOffset, content.length);
  const start = bytes.toString("hex", 0, 12);
  const format = FORMATS.find((format) => format.start.test(start));
  // A text may well begin with "GIF89a", but has no zero byte.
  if (!format || !bytes.includes(0)) return undefined;
  let size: Size | undefined;
  try {
    size = format.measure(bytes);
  } catch {
    // It ends inside its header.
  }
  const about = `${shown} is a ${format.name.toUpperCase()} picture`;
  if (!size?.width || !size.height) {
    throw new CallError("failed", `${about} that is damaged or cut short`);
  }
  if (bytes.length > PICTURE_BYTES || Math.max(size.width, size.height) > PICTURE_SIDE) {
    throw new CallError(
      "failed",
      `${about} of ${bytes.length} bytes and ${size.width}x${size.height} pixels, and the limit is ` +
        `${PICTURE_BYTES} bytes and ${PICTURE_SIDE} pixels a side. Read a smaller copy`,
    );
  }
  return { mimeType: `image/${format.name}`, ...size, data: bytes.toString("base64") };
}

function pngSize(bytes: Buffer): Size | undefined {
  if (!bytes.includes("IEND")) return undefined;
  return { width: bytes.readUInt32BE(16), height: bytes.readUInt32BE(20) };
}

function gifSize(bytes: Buffer): Size {
  return { width: bytes.readUInt16LE(6), height: bytes.readUInt16LE(8) };
}

/** The size is in the first frame header, among segments that each give their length. */
function jpegSize(bytes: Buffer): Size | undefined {
  for (let at = 2; bytes[at] === 0xff;) {
    const marker = bytes[at + 1];
    if (marker >> 4 === 0xc && ![0xc4, 0xc8, 0xcc].includes(marker)) {
      if (!bytes.includes("ffd9", at, "hex")) return undefined;
      return { width: bytes.readUInt16BE(at + 7), height: bytes.readUInt16BE(at + 5) };
    }
    at += marker === 0xff ? 1 : 2 + bytes.readUInt16BE(at + 2);
  }
  return undefined;
}

function webpSize(bytes: Buffer): Size | undefined {
  if (bytes.readUInt32LE(4) + 8 > bytes.length) return undefined;
  switch (bytes.toString("latin1", 12, 16)) {
    case "VP8 ":
      return { width: bytes.readUInt16LE(26) & 0x3fff, height: bytes.readUInt16LE(28) & 0x3fff };
    case "VP8L": {
      const bits = bytes.readUInt32LE(21);
      return { width: (bits & 0x3fff) + 1, height: (bits >> 14 & 0x3fff) + 1 };
    }
    case "VP8X":
      return { width: bytes.readUIntLE(24, 3) + 1, height: bytes.readUIntLE(27, 3) + 1 };
  }
}
