// TextEncoder and TextDecoder. The host does the work.
(({ pure, requireArguments }) => {
  /** Large inputs go to the host in parts, since one message has a limit. */
  const PART = 1 << 20;
  let decoders = 0;

  function bytesOf(data) {
    if (ArrayBuffer.isView(data)) {
      return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
    }
    if (data instanceof ArrayBuffer || data instanceof SharedArrayBuffer) {
      return new Uint8Array(data);
    }
    throw new TypeError("the input must be an ArrayBuffer or a view of one");
  }

  function encode(text) {
    const parts = [];
    for (let at = 0, end; at < text.length; at = end) {
      end = at + PART + (text.codePointAt(at + PART - 1) > 0xffff);
      parts.push(Uint8Array.fromBase64(pure("utf8", text.slice(at, end))));
    }
    if (parts.length === 1) return parts[0];
    const bytes = new Uint8Array(parts.reduce((sum, { length }) => sum + length, 0));
    parts.reduce((at, part) => (bytes.set(part, at), at + part.length), 0);
    return bytes;
  }

  class TextEncoder {
    get encoding() {
      return "utf-8";
    }
    encode(text = "") {
      return encode(`${text}`);
    }
    encodeInto(text, target) {
      requireArguments(arguments, 2);
      if (!(target instanceof Uint8Array)) throw new TypeError("the target must be a Uint8Array");
      const bytes = encode(`${text}`.slice(0, target.length + 1));
      let written = Math.min(bytes.length, target.length);
      while ((bytes[written] & 0xc0) === 0x80) written--;
      let read = 0;
      for (let at = 0; at < written; at++) {
        if ((bytes[at] & 0xc0) !== 0x80) read += bytes[at] >= 0xf0 ? 2 : 1;
      }
      target.set(bytes.subarray(0, written));
      return { read, written };
    }
    get [Symbol.toStringTag]() {
      return "TextEncoder";
    }
  }

  class TextDecoder {
    #id = decoders++;
    #encoding;
    #options;
    constructor(label = "utf-8", options) {
      this.#encoding = pure("encodingOf", `${label}`);
      this.#options = { fatal: !!options?.fatal, ignoreBOM: !!options?.ignoreBOM };
    }
    get encoding() {
      return this.#encoding;
    }
    get fatal() {
      return this.#options.fatal;
    }
    get ignoreBOM() {
      return this.#options.ignoreBOM;
    }
    decode(data = new ArrayBuffer(0), options) {
      const bytes = bytesOf(data);
      let text = "";
      for (let at = 0; at === 0 || at < bytes.length; at += PART) {
        const stream = !!options?.stream || at + PART < bytes.length;
        const part = bytes.subarray(at, at + PART).toBase64();
        text += pure("decodePart", this.#id, part, stream, this.#encoding, this.#options);
      }
      return text;
    }
    get [Symbol.toStringTag]() {
      return "TextDecoder";
    }
  }

  return { TextEncoder, TextDecoder };
});
