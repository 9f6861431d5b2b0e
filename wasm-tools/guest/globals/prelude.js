// Runs inside QuickJS before a Tool does, and gives it `libos`, a clock and an event loop. Like the
// files beside it, this is text whose value is a function. Nothing here is trusted: the runtime
// checks all that comes out of `host`.
((host) => {
  "use strict";
  const { parse, stringify } = JSON;
  const evaluate = eval;
  const ask = (request) => parse(host(stringify(request)));
  const logs = [];

  function define(target, members) {
    for (const [name, value] of Object.entries(members)) {
      Object.defineProperty(target, name, { value, writable: true, configurable: true });
    }
  }

  /** Has the sandbox process compute something, with Deno's own implementation. */
  function pure(name, ...args) {
    const answer = ask({ pure: name, args });
    if (answer.error === undefined) return answer.value;
    throw new (answer.name === "RangeError" ? RangeError : TypeError)(answer.error);
  }

  function requireArguments(given, count) {
    if (given.length < count) throw new TypeError(`${count} required, but ${given.length} given`);
  }

  function resultOf(reply) {
    if (reply.ok) return reply.result;
    throw Object.assign(new Error(reply.error.message), { code: reply.error.code });
  }

  // The clock is read once between two waits, and creeps on from there, so a replay sees the same.
  // `time` is kept from the first reading on, so that its fractions stay exact.
  let origin;
  let time = 0;
  let isRead = false;
  function elapsed() {
    if (isRead) return time += 0.001;
    const reading = ask({ clock: true });
    if (origin === undefined) [origin, time] = [reading, 0];
    isRead = true;
    return time = Math.max(time, reading - origin);
  }
  const now = () => Math.floor(elapsed()) + origin;
  function pass(ms) {
    time += ms;
    isRead = false;
  }

  // The engine reads the standard's date format. V8 reads the rest, which engines do differently.
  const NativeDate = Date;
  const nativeParse = Date.parse;
  const STANDARD =
    /^\d{4}-(0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])(T([01]\d|2[0-3])(:[0-5]\d){2}(\.\d{3})?Z)?$/;
  const parseDate = (text) => STANDARD.test(text) ? nativeParse(text) : +pure("parseDate", text);
  const { toString, toTimeString } = Date.prototype;
  const withZone = (text) => text.replace(/GMT\+0000$/, "$& (Coordinated Universal Time)");
  globalThis.Date = new Proxy(NativeDate, {
    apply: () => String(new NativeDate(now())),
    construct(target, args, made) {
      if (args.length === 0) args = [now()];
      if (args.length === 1 && typeof args[0] === "string") args = [parseDate(args[0])];
      return Reflect.construct(target, args, made);
    },
  });
  define(NativeDate, { now, parse: (text) => parseDate(`${text}`) });
  define(NativeDate.prototype, {
    constructor: Date,
    toString() {
      return withZone(toString.call(this));
    },
    toTimeString() {
      return withZone(toTimeString.call(this));
    },
  });
  define(globalThis, {
    performance: {
      now: () => elapsed(),
      get timeOrigin() {
        elapsed();
        return origin;
      },
    },
  });

  // Timers keep a time of their own, which only waits and syscalls move. So their order does not
  // depend on how fast the machine is. `passed` is how much of that time has really gone by.
  let turnTime = 0;
  let passed = 0;
  let lastId = 0;
  /** The last is due first. */
  const queue = [];
  const timers = new Map();

  function schedule(task, ms) {
    task.due = turnTime + ms;
    let [low, high] = [0, queue.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (queue[middle].due > task.due) low = middle + 1;
      else high = middle;
    }
    queue.splice(low, 0, task);
  }

  function startTimer(callback, delay, args, repeats) {
    if (typeof callback !== "function") {
      throw new TypeError("a timer's callback must be a function");
    }
    const ms = +delay >= 1 && +delay < 2 ** 31 ? Math.trunc(delay) : 1;
    const id = ++lastId;
    const task = {
      run() {
        if (repeats) schedule(task, ms);
        else timers.delete(id);
        callback(...args);
      },
    };
    timers.set(id, task);
    schedule(task, ms);
    return id;
  }

  function stopTimer(id) {
    const task = timers.get(Number(id));
    if (timers.delete(Number(id))) queue.splice(queue.lastIndexOf(task), 1);
  }

  function turn() {
    const task = queue.pop();
    if (!task) throw new Error("it waits for a promise that nothing will settle");
    const ms = task.due - passed;
    // A timer with no delay only lets the others go first.
    if (ms > 1) {
      resultOf(ask({ wait: ms }));
      pass(ms);
    } else if (ms > 0) time += ms;
    passed = Math.max(passed, task.due);
    turnTime = task.due;
    task.run();
  }

  define(globalThis, {
    setTimeout: (callback, delay, ...args) => startTimer(callback, delay, args, false),
    setInterval: (callback, delay, ...args) => startTimer(callback, delay, args, true),
    clearTimeout: stopTimer,
    clearInterval: stopTimer,
  });

  let syscalls = 0;
  const libos = Object.freeze({
    async syscall(name, args = {}) {
      const reply = ask({ syscall: String(name), args });
      const number = syscalls++;
      pass(0);
      // It is over already. But a timer that is set beside it, and due sooner, must still come first.
      await undefined;
      if (queue.length > 0) {
        const ms = ask({ took: number });
        passed = Math.max(passed, turnTime + ms);
        await new Promise((run) => schedule({ run }, ms));
      }
      return resultOf(reply);
    },
  });

  const libraries = {};
  const shared = { ask, pure, requireArguments, logs, elapsed };
  const library = (name) =>
    libraries[name] ??= evaluate(`"use strict";${ask({ library: name })}`)(shared);
  const LATE = {
    console: "console",
    crypto: "random",
    structuredClone: "clone",
    TextDecoder: "text",
    TextEncoder: "text",
    URL: "url",
    URLSearchParams: "url",
  };
  for (const [name, source] of Object.entries(LATE)) {
    const set = (value) => define(globalThis, { [name]: value });
    const get = () => {
      set(library(source)[name]);
      return globalThis[name];
    };
    Object.defineProperty(globalThis, name, { get, set, configurable: true });
  }
  for (const convert of [atob, btoa]) {
    define(globalThis, {
      [convert.name](text) {
        requireArguments(arguments, 1);
        return convert(text);
      },
    });
  }
  define(Math, { random: () => library("random").random() });

  // The engine knows no locale, and would pass over these methods' arguments in silence.
  const LOCALISED = {
    Number: ["toLocaleString"],
    BigInt: ["toLocaleString"],
    Date: ["toLocaleString", "toLocaleDateString", "toLocaleTimeString"],
    String: ["localeCompare", "toLocaleLowerCase", "toLocaleUpperCase"],
  };
  for (const [type, methods] of Object.entries(LOCALISED)) {
    const { prototype } = globalThis[type];
    for (const method of methods) {
      define(prototype, {
        [method](...args) {
          const value = type === "String" ? `${this}` : prototype.valueOf.call(this);
          return library("locale").localise(type, value, method, args);
        },
      });
    }
  }
  for (const { prototype } of [Array, Object.getPrototypeOf(Uint8Array)]) {
    define(prototype, {
      toLocaleString(...args) {
        return Array.from(this, (item) => item?.toLocaleString(...args) ?? "").join();
      },
    });
  }

  globalThis.__run = (load) => {
    delete globalThis.__run;
    let ended = false;
    function end(ending) {
      ask({ ...ending, logs });
      ended = true;
    }
    function fail(error) {
      const { code, stack } = Object(error);
      end({ error: { message: String(error ?? "it ran out of memory"), code, stack } });
    }
    (async () => {
      const args = ask({ args: true });
      const run = await load();
      end({ result: args === null ? typeof run : await run(args, libos) ?? null });
    })().catch(fail);
    return () => {
      if (ended) throw new Error("it has ended");
      try {
        turn();
      } catch (error) {
        fail(error);
      }
    };
  };
});
