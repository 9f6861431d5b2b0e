/** No fewer input tokens than the provider will count, but no more above that than is needed. */
import { Buffer } from "node:buffer";
import type { Usage } from "../../../runtime/mod.ts";
import type { Asked } from "./request.ts";

const BLOCK_BYTES = 512;
const RECENT_REQUESTS = 8;
const STORED_RESPONSES = 1000;

export interface Sizes {
  /** `contextTokens` stands for history that the provider keeps, and that libos has not seen. */
  most(asked: Asked, contextTokens: number): number;
  remember(asked: Asked, usage: Usage, response?: string): void;
}

export function requestSizes(): Sizes {
  const recent: { asked: Asked; tokens: number }[] = [];
  const stored = new Map<unknown, number>();
  return {
    most(asked, contextTokens) {
      const { bytes, body, slack } = asked;
      // A token is at least a byte, and what the provider has counted once need not be bounded again.
      const bounds = recent.filter((one) => one.asked.body.model === body.model)
        .map((one) => one.tokens + bytes.length - sharedBytes(bytes, one.asked.bytes));
      const own = Math.max(1, Math.min(bytes.length - slack, ...bounds));
      if (body.conversation) return own + contextTokens;
      return own +
        (body.previous_response_id ? stored.get(body.previous_response_id) ?? contextTokens : 0);
    },
    remember(asked, { input, output }, response) {
      if (recent.push({ asked, tokens: input }) > RECENT_REQUESTS) recent.shift();
      if (stored.size === STORED_RESPONSES) stored.delete(stored.keys().next().value);
      if (response) stored.set(response, input + output);
    },
  };
}

/** How much two bodies have in common at their start and their end, in whole blocks. */
function sharedBytes(a: Uint8Array, b: Uint8Array): number {
  const shorter = Math.min(a.length, b.length);
  const same = (inA: number, inB: number): boolean =>
    Buffer.compare(a.subarray(inA, inA + BLOCK_BYTES), b.subarray(inB, inB + BLOCK_BYTES)) === 0;
  let start = 0;
  while (start + BLOCK_BYTES <= shorter && same(start, start)) start += BLOCK_BYTES;
  let end = BLOCK_BYTES;
  while (start + end <= shorter && same(a.length - end, b.length - end)) end += BLOCK_BYTES;
  return start + end - BLOCK_BYTES;
}
