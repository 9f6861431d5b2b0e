/**
 * The globals of libos 0.1.0, faults and all. A call that it parked is replayed under these, since
 * with any others it could take another path than its journal has. Never change them.
 */
export const FIRST_PRELUDE = `(host) => {
  const { parse, stringify } = JSON;
  const ask = (request) => parse(host(stringify(request)));
  let seed, time;

  const libos = Object.freeze({
    async syscall(name, args = {}) {
      const reply = ask({ syscall: String(name), args });
      time = undefined;
      if (reply.ok) return reply.result;
      throw Object.assign(new Error(reply.error.message), { code: reply.error.code });
    },
  });

  // The clock is read once between two syscalls, and creeps on from there, so a replay sees the same.
  const now = () => Math.floor(time = time === undefined ? ask({ clock: true }) : time + 0.001);
  const NativeDate = Date;
  NativeDate.now = now;
  globalThis.Date = new Proxy(NativeDate, {
    apply: () => String(new NativeDate(now())),
    construct: (target, args, made) => Reflect.construct(target, args.length ? args : [now()], made),
  });
  globalThis.performance = { now };

  // sfc32, from a journalled seed.
  const random32 = () => {
    const [a, b, c, d] = seed ??= ask({ seed: true });
    const sum = a + b + d | 0;
    seed = [b ^ b >>> 9, c + (c << 3) | 0, (c << 21 | c >>> 11) + sum | 0, d + 1 | 0];
    return sum >>> 0;
  };
  Math.random = () => random32() / 2 ** 32;

  const logs = [];
  const shown = (value) => typeof value === "object" && !(value instanceof Error) ? stringify(value) : String(value);
  const log = (...values) => void (logs.length < 200 && logs.push(values.map(shown).join(" ").slice(0, 1000)));
  globalThis.console = { log, info: log, warn: log, error: log, debug: log };

  // The rest costs time to compile, so it is fetched when one of its names is first used.
  const LATE = ["TextEncoder", "TextDecoder", "atob", "btoa", "URL", "URLSearchParams", "crypto", "structuredClone", "setTimeout", "clearTimeout"];
  let late;
  for (const name of LATE) {
    const set = (value) => Object.defineProperty(globalThis, name, { value, writable: true })[name];
    const get = () => set((late ??= (0, eval)(ask({ library: true }))(ask, libos, random32))[name]);
    Object.defineProperty(globalThis, name, { get, set, configurable: true });
  }

  globalThis.__run = async (load) => {
    delete globalThis.__run;
    try {
      const args = ask({ args: true });
      const run = await load();
      ask({ result: args === null ? typeof run : await run(args, libos) ?? null, logs });
    } catch (error) {
      const { code, stack } = Object(error);
      ask({ error: { message: String(error ?? "it ran out of memory"), code, stack }, logs });
    }
  };
}`;

export const FIRST_LIBRARY = `(ask, libos, random32) => {
  const pure = (name, ...args) => {
    const { value, error } = ask({ pure: name, args });
    if (error !== undefined) throw new TypeError(error);
    return value;
  };
  const bytesOf = (data) => ArrayBuffer.isView(data) ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : new Uint8Array(data ?? 0);
  const binaryOf = (bytes) => {
    let text = "";
    for (let at = 0; at < bytes.length; at += 8192) text += String.fromCharCode(...bytes.subarray(at, at + 8192));
    return text;
  };

  class TextEncoder {
    encoding = "utf-8";
    encode(text = "") {
      const binary = pure("encode", String(text));
      return new Uint8Array(binary.length).map((_, i) => binary.charCodeAt(i));
    }
  }

  class TextDecoder {
    constructor(encoding = "utf-8", options = {}) { Object.assign(this, { encoding, options }); }
    decode(data) { return pure("decode", binaryOf(bytesOf(data)), this.encoding, this.options); }
  }

  class URLSearchParams {
    #pairs; #changed;
    constructor(init = "", changed) {
      this.#pairs = pure("pairs", typeof init === "object" && init[Symbol.iterator] ? [...init] : init);
      this.#changed = changed;
    }
    #become(pairs) { this.#pairs = pairs; this.#changed?.(String(this)); }
    get size() { return this.#pairs.length; }
    getAll(name) { return this.#pairs.filter(([key]) => key === name).map(([, value]) => value); }
    get(name) { return this.getAll(name)[0] ?? null; }
    has(name) { return this.getAll(name).length > 0; }
    append(name, value) { this.#become([...this.#pairs, [String(name), String(value)]]); }
    delete(name) { this.#become(this.#pairs.filter(([key]) => key !== name)); }
    set(name, value) {
      const first = this.#pairs.findIndex(([key]) => key === name);
      if (first < 0) return this.append(name, value);
      this.#become(this.#pairs.flatMap((pair, i) => i === first ? [[name, String(value)]] : pair[0] === name ? [] : [pair]));
    }
    sort() { this.#become(this.#pairs.toSorted(([a], [b]) => a < b ? -1 : a > b ? 1 : 0)); }
    forEach(visit) { for (const [key, value] of this) visit(value, key, this); }
    keys() { return this.#pairs.map(([key]) => key).values(); }
    values() { return this.#pairs.map(([, value]) => value).values(); }
    entries() { return this.#pairs.values(); }
    [Symbol.iterator]() { return this.entries(); }
    toString() { return pure("query", this.#pairs); }
  }

  class URL {
    #parts;
    constructor(text, base) { this.#parts = pure("url", String(text), base && String(base)); }
    static parse(text, base) { try { return new URL(text, base); } catch { return null; } }
    static canParse(text, base) { return URL.parse(text, base) !== null; }
    get searchParams() { return new URLSearchParams(this.search, (search) => this.search = search); }
    toString() { return this.href; }
    toJSON() { return this.href; }
    static {
      for (const part of "href origin protocol username password host hostname port pathname search hash".split(" ")) {
        Object.defineProperty(URL.prototype, part, {
          get() { return this.#parts[part]; },
          set(value) { this.#parts = pure("url", this.href, null, part, String(value)); },
        });
      }
    }
  }

  const timers = new Set();
  return {
    TextEncoder, TextDecoder, URL, URLSearchParams,
    atob: (text) => pure("atob", String(text)),
    btoa: (text) => pure("btoa", String(text)),
    structuredClone: (value) => JSON.parse(JSON.stringify(value)),
    crypto: {
      getRandomValues(array) {
        bytesOf(array).forEach((_, i, bytes) => bytes[i] = random32());
        return array;
      },
      randomUUID: () => "xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx".replace(/x/g, () => (random32() % 16).toString(16)),
    },
    setTimeout(callback, ms = 0, ...args) {
      const timer = {};
      timers.add(timer);
      Promise.resolve().then(async () => {
        if (timers.has(timer) && ms > 0) await libos.syscall("sleep", { ms });
        if (timers.delete(timer)) callback(...args);
      });
      return timer;
    },
    clearTimeout: (timer) => void timers.delete(timer),
  };
}`;
