// Each case runs twice, in the guest and in Deno itself, and must give the same value or error.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Pool } from "../../wasm-tools/sandbox.ts";
import { mockedWorld } from "../../wasm-tools/worlds.ts";

const SEED = Number(Deno.env.get("SEED") ?? 1);
const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed: SEED, numRuns });
const json = JSON.stringify;

/** Runs on both sides. It spells a value out, with its types, holes and shared parts. */
async function outcomes(cases) {
  function spell(value, seen = []) {
    if (Object(value) !== value) {
      return Object.is(value, -0) ? "-0" : `${typeof value} ${String(value)}`;
    }
    if (seen.includes(value)) return `seen ${seen.indexOf(value)}`;
    seen.push(value);
    const inner = (item) => spell(item, seen);
    const parts = [Object.getPrototypeOf(value)?.constructor.name ?? "bare"];
    if (value instanceof Map || value instanceof Set) parts.push([...value].map(inner));
    if (value instanceof ArrayBuffer) parts.push([...new Uint8Array(value)], value.maxByteLength);
    if (ArrayBuffer.isView(value)) {
      parts.push(value.byteOffset, value.byteLength, inner(value.buffer));
    }
    if (value instanceof Error) parts.push(value.name, value.message, inner(value.cause));
    else if (value instanceof RegExp) parts.push(String(value), value.lastIndex);
    else if (Array.isArray(value)) parts.push(value.length);
    else if ([Date, Number, String, Boolean, BigInt].some((type) => value instanceof type)) {
      parts.push(inner(value.valueOf()));
    }
    return [...parts, Object.keys(value).map((key) => [key, inner(value[key])])];
  }
  const found = [];
  for (const one of cases) {
    try {
      found.push(spell(await one()));
    } catch (error) {
      found.push(`throws ${error.name}`);
    }
  }
  return found;
}

async function inGuest(body, results = {}) {
  const pool = new Pool((name) => Deno.env.get(name));
  const operation = { signal: new AbortController().signal, run: { now: () => Date.now() } };
  const script = `return async (args, libos) => { ${body} }`;
  return await pool.run({ script, args: {} }, mockedWorld(results, operation)).finally(() =>
    pool.close()
  );
}

async function inDeno(body) {
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "--no-config", "--ext=js", "-"],
    env: { TZ: "UTC", LC_ALL: "en_US.UTF-8", NO_COLOR: "1" },
    stdin: "piped",
    stdout: "piped",
  }).spawn();
  await new Blob([body]).stream().pipeTo(child.stdin);
  return new TextDecoder().decode((await child.output()).stdout);
}

async function same(expressions) {
  const body = `return (${outcomes})([${
    expressions.map((code) => `() => (${code})`).join(",\n")
  }]);`;
  const [ending, printed] = await Promise.all([
    inGuest(body),
    inDeno(`console.log(JSON.stringify(await (async () => { ${body} })()))`),
  ]);
  assert.equal(ending.error, undefined);
  const differences = JSON.parse(printed)
    .map((deno, at) => ({
      code: expressions[at],
      deno: json(deno),
      guest: json(ending.result[at]),
    }))
    .filter(({ deno, guest }) => deno !== guest);
  assert.deepEqual(differences.slice(0, 12), []);
}

const lines = (text) => text.trim().split(/\n\s*/);
const soup = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 7 }).map((parts) => parts.join(""));
const text = soup(
  "a",
  "B",
  " ",
  "é",
  "€",
  "😀",
  "\ud83d",
  "\udc00",
  "\0",
  "\ufeff",
  "=",
  "&",
  "+",
  "%41",
  "%",
  "?",
  "\n",
);

Deno.test("structuredClone copies, and refuses, what Deno's does", async () => {
  const values = fc.anything({
    withBigInt: true,
    withBoxedValues: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withNullPrototype: true,
    withTypedArray: true,
    maxDepth: 2,
    maxKeys: 4,
  });
  await same([
    ...(await sample(values, 300)).map(fc.stringify).map((code) => `structuredClone(${code})`),
    ...lines(`
      [1, , 3, undefined, NaN, -0]
      Object.assign([1], { extra: 2 })
      ((a) => (a.self = a, [a, a, new Map([[a, new Set([a])]])]))({})
      JSON.parse('{"__proto__": {"x": 1}, "toString": 2}')
      new (class Point { x = 1; #y = 2; get z() { return 3; } })()
      { get a() { delete this.b; return 1; }, b: 2, [Symbol("s")]: 3 }
      Object.assign(/a\\/b/giu, { lastIndex: 2, extra: 1 })
      Object.assign(new RangeError("m", { cause: new Map() }), { code: 1 })
      new (class Mine extends TypeError { name = "Mine" })("m")
      new AggregateError([1], "m")
      new DOMException("m", "AbortError")
      new (class Table extends Map {})([[1, 2]])
      ((b) => [new DataView(b, 1, 2), new Uint16Array(b, 2, 1), b])(new Uint8Array([1, 2, 3, 4]).buffer)
      new Uint8Array(new ArrayBuffer(2, { maxByteLength: 8 }))
      { f() {} }
      Symbol()
      Object(Symbol())
      [new WeakMap()]
      Promise.resolve()
      [1].values()
      (function* () {})()
      new URL("http://a")
      new URLSearchParams("a=1")`).map((code) => `structuredClone(${code})`),
    ...lines(`
      structuredClone()
      ((b) => [structuredClone(b, { transfer: [b] }), b.byteLength])(new ArrayBuffer(3))
      structuredClone(1, { transfer: [new Uint8Array(1)] })`),
  ]);
});

Deno.test("text is encoded and decoded as in Deno, whole or in parts", async () => {
  const bytes = fc.array(
    fc.constantFrom(
      0,
      65,
      0x80,
      0xa9,
      0xc3,
      0xe2,
      0x82,
      0xef,
      0xbb,
      0xbf,
      0xf0,
      0x9f,
      0xff,
      0xfe,
      0xd8,
    ),
  );
  const label = fc.constantFrom(
    "utf-8",
    " UTF8",
    "utf-16le",
    "utf-16be",
    "latin1",
    "shift_jis",
    "gb18030",
    "nonsense",
  );
  const options = fc.record({ fatal: fc.boolean(), ignoreBOM: fc.boolean() });
  await same([
    ...(await sample(fc.tuple(text, fc.nat(9)), 150)).map(([given, size]) =>
      `((e, t) => [e.encode(${json(given)}), e.encodeInto(${
        json(given)
      }, t), t])(new TextEncoder(), new Uint8Array(${size}))`
    ),
    ...(await sample(fc.tuple(label, options, bytes, bytes), 300)).map(([name, given, a, b]) =>
      `((d) => [d.encoding, d.fatal, d.decode(new Uint8Array(${
        json(a)
      }), { stream: true }), d.decode(new Uint8Array(${
        json(b)
      }).buffer), d.decode()])(new TextDecoder(${json(name)}, ${json(given)}))`
    ),
    ...(await sample(soup("A", "Zg", "=", "==", " ", "\n", "/", "-", "ÿ", "€", "\0"), 200)).flatMap(
      (
        given,
      ) => [`atob(${json(given)})`, `btoa(${json(given)})`],
    ),
    ...lines(`
      new TextDecoder().decode("text")
      new TextDecoder().decode([65])
      [new TextEncoder().encode(), new TextEncoder().encode(null), String(new TextEncoder())]
      [btoa(null), btoa(12)]
      atob()
      ((s) => new TextDecoder().decode(new TextEncoder().encode(s)) === s)("a" + "😀".repeat(600000))`),
  ]);
});

Deno.test("URL and URLSearchParams follow Deno's through any changes", async () => {
  const address = soup(
    "http://",
    "file:///",
    "x:",
    "a",
    "É.com",
    ":80",
    ":9",
    "/",
    "..",
    "?a=1",
    "&b",
    "#",
    "u:p@",
    "[::1]",
    " ",
    "%",
    "\\",
  );
  const name = fc.constantFrom('"a"', '"b"', "1", '"\\ud83d"', '""', "undefined");
  const step = fc.oneof(
    fc.tuple(
      fc.constantFrom("append", "set", "delete", "has", "get", "getAll", "sort"),
      fc.array(name, { maxLength: 2 }),
    )
      .map(([method, args]) => `p.${method}(${args})`),
    fc.tuple(
      fc.constantFrom(..."href protocol username host port pathname search hash".split(" ")),
      fc.oneof(address, text),
    )
      .map(([part, value]) => `u.${part} = ${json(value)}`),
  );
  await same([
    ...(await sample(fc.tuple(address, fc.option(address, { nil: undefined })), 200)).map((
      [given, base],
    ) =>
      `((u) => [u?.href, u?.origin, u?.host, URL.canParse(${json(given)})])(URL.parse(${
        json(given)
      }, ${json(base)}))`
    ),
    ...(await sample(fc.array(step, { maxLength: 5 }), 300)).map((steps) =>
      `((u, p = u.searchParams) => [${[
        ...steps,
        "u.href",
      ]}, [...p], p.size, p === u.searchParams])(new URL("http://h/?b=1&a=2&b=%zz+"))`
    ),
    ...(await sample(text, 100)).map((given) =>
      `((p) => [[...p], String(p)])(new URLSearchParams(${json(given)}))`
    ),
    ...lines(`
      String(new URLSearchParams({ a: undefined, b: [1, 2], c: 1n, d: null }))
      String(new URLSearchParams(new Map([[1, NaN]])))
      String(new URLSearchParams(null))
      new URLSearchParams([["a"]])
      new URLSearchParams(["ab"])
      ((p) => { for (const [k] of p) p.delete(k); return String(p); })(new URLSearchParams("a&b&c"))
      ((p) => (p.entries().next().value[1] = "x", String(p)))(new URLSearchParams("a=1"))
      ((u) => u.origin = "x")(new URL("http://a"))
      new URL("http://a", "")
      new URL()
      JSON.stringify([new URL("http://a"), new URLSearchParams("a")])`),
  ]);
});

Deno.test("dates and locales are those of Deno in en-US and UTC", async () => {
  const date = soup(
    "2024",
    "-02",
    "-30",
    "-13",
    "T10:20",
    ":30",
    ".5",
    "Z",
    "+01:00",
    " ",
    "Mar 5",
    "/",
    "1",
    " PM",
    " GMT",
    " EST",
    ",",
  );
  const word = fc.string({ unit: fc.constantFrom(..."aAbB1_-. é"), maxLength: 3 });
  await same([
    ...(await sample(date, 300)).map((given) =>
      `[Date.parse(${json(given)}), new Date(${json(given)})]`
    ),
    ...(await sample(fc.date(), 60)).map(fc.stringify).map((given) =>
      `((d) => [String(d), d.toTimeString(), d.toUTCString(), d.toLocaleString(), d.toLocaleDateString("de", { dateStyle: "long" }), new Date(d.toJSON())])(${given})`
    ),
    ...(await sample(fc.double(), 60)).map(fc.stringify).map((given) =>
      `[(${given}).toLocaleString(), (${given}).toLocaleString(undefined, { style: "percent" })]`
    ),
    ...(await sample(fc.tuple(word, word), 200)).map(([a, b]) =>
      `${json(a)}.localeCompare(${json(b)})`
    ),
    ...lines(`
      Array.from({ length: 95 }, (_, at) => String.fromCharCode(32 + at)).sort((a, b) => a.localeCompare(b))
      ["a10", "a9"].sort((a, b) => a.localeCompare(b, undefined, { numeric: true }))
      [1234n.toLocaleString(), [1234.5, null].toLocaleString("de"), "I".toLocaleLowerCase("tr")]
      (1).toLocaleString("not a locale")
      [new Date(0).constructor === Date, new (new Date(0).constructor)() > 1e12, new (class extends Date {})() > 1e12, typeof Date()]
      [new Date(undefined), new Date(null), new Date(2024, 1, 30), Number.isInteger(Date.now())]
      [performance.now() < 1e6, Math.abs(performance.timeOrigin + performance.now() - Date.now()) < 1000]`),
  ]);
});

Deno.test("random values have the form and the limits of Deno's", () =>
  same(lines(`
    Array.from({ length: 300 }, () => crypto.randomUUID()[19]).reduce((all, c) => all.add(c), new Set()).size
    /^[\\da-f]{8}-[\\da-f]{4}-4[\\da-f]{3}-[89ab][\\da-f]{3}-[\\da-f]{12}$/.test(crypto.randomUUID())
    new Set(crypto.getRandomValues(new Uint8Array(65536))).size
    crypto.getRandomValues(new BigUint64Array(2)).every(Boolean)
    crypto.getRandomValues(new Uint8Array(65537))
    crypto.getRandomValues(new Float32Array(1))
    crypto.getRandomValues(new DataView(new ArrayBuffer(1)))
    ((all) => [new Set(all).size, Math.round(all.reduce((a, b) => a + b) / 1000), all.every((x) => x >= 0 && x < 1)])(Array.from({ length: 10000 }, Math.random))`)));

Deno.test("timers fire in the order of their times, after all promises", async () => {
  const timers = await sample(fc.array(fc.nat(6), { maxLength: 6 }), 100);
  const { result } = await inGuest(
    `
    const sleep = (ms, value) => new Promise((done) => setTimeout(done, ms, value));
    const orders = [];
    for (const delays of ${json(timers)}) {
      const order = [];
      await Promise.all(delays.map((delay, at) => sleep(delay * 100).then(() => order.push(at))));
      orders.push(order);
    }
    const began = Date.now();
    const raced = await Promise.race([sleep(60_000, "slow"), sleep(50, "fast")]);
    const waited = Date.now() - began;
    const slow = libos.syscall("sleep", { ms: 500 });
    return [orders, raced, waited >= 50 && waited < 60_000, await Promise.race([slow, sleep(100, "timeout")])];`,
    { sleep: {} },
  );
  const sorted = timers.map((delays) => [...delays.keys()].sort((a, b) => delays[a] - delays[b]));
  assert.deepEqual(result, [sorted, "fast", true, "timeout"]);
  await same(lines(`
    new Promise((done, _, o = []) => { setTimeout(() => done(o)); Promise.resolve().then(() => 1).then(() => o.push("promise")); queueMicrotask(() => o.push("task")); })
    new Promise((done, _, o = []) => { setTimeout(() => Promise.resolve().then(() => o.push(1))); setTimeout(() => done([...o, 2])); })
    new Promise((done) => { const id = setTimeout(done, 5, "cleared"); setTimeout(done, 9, "kept"); clearTimeout(id); clearTimeout(undefined); })
    new Promise((done, _, n = 0) => { const id = setInterval(() => ++n === 3 && (clearInterval(id), setTimeout(() => done(n), 9)), 2); })
    new Promise((done) => setTimeout(done, "2", "a string"))
    setTimeout("code")`));
  const thrown = await inGuest(
    'await new Promise(() => setTimeout(() => { throw new Error("late"); }))',
  );
  assert.match(thrown.error.message, /late/);
});

Deno.test("the console shows what Deno's shows, and survives any value", async () => {
  const body = `
    console.log("a", 1n, -0, null, undefined, Symbol("s"), [1, "b"], { a: { "b-c": [] } }, function f() {});
    console.info(new Map([["a", new Set([1])]]), new Uint8Array(2), new Date(0), /a/g, new (class P { x = 1 })());
    console.log("%s of %d, %f%% %o", "one", 2, 0.5, "x", "rest");
    console.log("%s %s", "only");
    console.count(); console.count(); console.log({ get a() { throw 1; } });`;
  assert.deepEqual((await inGuest(body)).logs, (await inDeno(body)).trimEnd().split("\n"));
  const { logs } = await inGuest("const a = [Object.create(null)]; a.push(a); console.log(a)");
  assert.deepEqual(logs, ["[ {}, [Circular] ]"]);
});

Deno.test("a Tool may use the host's functions any number of times", async () => {
  const body =
    'let n = 0; for (let i = 0; i < 17_000; i++) n += new TextEncoder().encode("é").length; return n';
  assert.deepEqual(await inGuest(body), { result: 34_000, logs: [] });
});
