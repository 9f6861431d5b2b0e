/** Which images an endpoint is sent. It may take none, or refuse just one. */
import type { Message } from "../../runtime/mod.ts";
import type { Target, ToolMessage } from "./adapter.ts";

const TYPES = /^image\/(png|jpeg|gif|webp)$/;
const ABOUT_IMAGES =
  /image|vision|multi.?modal|mmproj|content.{0,40}(must be|valid|expected).{0,12}string/i;
const ABOUT_ONE =
  /exceed|too (large|small|many)|dimension|process|decode|corrupt|valid image|match/i;

export interface ImageFilter {
  readonly shown: Target["shown"];
  /** Leaves out what a refusal is about. Says whether the next request will differ. */
  refuse(reason: string, messages: readonly Message[]): boolean;
  /** Whether a request has images that the endpoint had not seen before. */
  hasFresh(messages: readonly Message[]): boolean;
  /** Leaves those out, for a refusal that names no cause. */
  doubt(messages: readonly Message[]): boolean;
}

export function imageFilter(takesImages = true): ImageFilter {
  const refused = new WeakSet<Message>();
  const imagesOf = (message: ToolMessage): ReturnType<Target["shown"]>["images"] =>
    takesImages && !refused.has(message)
      ? message.images?.filter(({ mimeType }) => TYPES.test(mimeType)) ?? []
      : [];
  const sendsImages = (one: Message): boolean => one.role === "tool" && imagesOf(one).length > 0;
  const freshIn = (messages: readonly Message[]): Message[] =>
    messages.slice(messages.findLastIndex(({ role }) => role === "assistant") + 1);
  const leaveOut = (messages: readonly Message[]): boolean => {
    const sent = messages.filter(sendsImages);
    for (const message of sent) refused.add(message);
    return sent.length > 0;
  };
  const doubt = (messages: readonly Message[]): boolean => leaveOut(freshIn(messages));
  return {
    shown(message) {
      const images = imagesOf(message);
      const note = images.length < (message.images?.length ?? 0)
        ? "[An image is left out: the model does not take it.]"
        : "";
      return { text: [message.text, note].filter(Boolean).join("\n") || "[No output.]", images };
    },
    refuse(reason, messages) {
      if (!ABOUT_IMAGES.test(reason)) return false;
      if (ABOUT_ONE.test(reason)) return doubt(messages) || leaveOut(messages);
      if (!leaveOut(messages)) return false;
      takesImages = false;
      return true;
    },
    hasFresh: (messages) => freshIn(messages).some(sendsImages),
    doubt,
  };
}
