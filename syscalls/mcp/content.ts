import { Buffer } from "node:buffer";
import { z } from "zod";
import type { Rendered } from "../../runtime/mod.ts";
import { decodeFile } from "../kit/text.ts";

const IMAGE_CHARS = 7_000_000;
const IMAGES = 8;

const text = z.string().optional().catch(undefined);
const resource = z.object({ uri: text, mimeType: text, text, blob: text });
const block = z.object({
  type: text,
  text,
  data: text,
  mimeType: text,
  uri: text,
  name: text,
  resource: resource.optional(),
}).catch({});

/** MCP content blocks as a model reads them. */
export function renderBlocks(blocks: unknown): Rendered {
  const images: { mimeType: string; data: string }[] = [];
  const binary = (data = "", mimeType = "unknown"): string => {
    const fits = /^image\/(png|jpeg|gif|webp)$/.test(mimeType) && data.length <= IMAGE_CHARS &&
      images.length < IMAGES;
    if (fits) images.push({ mimeType, data });
    const decoded = /^text\/|json|xml/.test(mimeType)
      ? decodeFile(Buffer.from(data, "base64"))?.text
      : undefined;
    return decoded ?? `[${mimeType}, ${Buffer.byteLength(data, "base64")} bytes]`;
  };
  const parts = z.array(block).catch([]).parse(blocks).map((part) =>
    part.text ?? part.resource?.text ??
      (part.type === "resource_link"
        ? `[Resource ${part.name}: ${part.uri}]`
        : binary(part.data ?? part.resource?.blob, part.mimeType ?? part.resource?.mimeType))
  );
  return { text: parts.join("\n"), ...images.length > 0 && { images } };
}
