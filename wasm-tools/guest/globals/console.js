// A console whose lines are kept for the Tool's author. A value is shown as Deno would, on one line.
(({ logs, elapsed }) => {
  const LINES = 200;
  const LINE_CHARS = 1000;
  const DEPTH = 4;
  const ITEMS = 100;
  const counts = new Map();
  const starts = new Map();
  let indent = "";

  function inspect(value, above = []) {
    if (typeof value === "string") return JSON.stringify(value);
    if (typeof value === "bigint") return `${value}n`;
    if (typeof value === "function") {
      return `[Function${value.name ? `: ${value.name}` : " (anonymous)"}]`;
    }
    if (typeof value !== "object" || value === null) {
      return Object.is(value, -0) ? "-0" : String(value);
    }
    if (above.includes(value)) return "[Circular]";
    if (value instanceof Error || value instanceof RegExp) return String(value);
    if (value instanceof Date) return value.toJSON() ?? "Invalid Date";
    const name = Object.getPrototypeOf(value)?.constructor?.name ?? "Object";
    if (above.length > DEPTH) return `[${name}]`;
    if (name === "URL" || name === "URLSearchParams") return `${name} ${value}`;
    const show = (item) => inspect(item, [...above, value]);
    if (value instanceof Map) {
      const entry = ([key, item]) => `${show(key)} => ${show(item)}`;
      return `${name}(${value.size}) ${listed("{}", value, value.size, entry)}`;
    }
    if (value instanceof Set) {
      return `${name}(${value.size}) ${listed("{}", value, value.size, show)}`;
    }
    if (Array.isArray(value)) return listed("[]", value, value.length, show);
    if (ArrayBuffer.isView(value) && "length" in value) {
      return `${name}(${value.length}) ${listed("[]", value, value.length, show)}`;
    }
    const member = (key) => {
      const { get, value: item } = Object.getOwnPropertyDescriptor(value, key);
      return `${/^[a-z_]\w*$/i.test(key) ? key : show(key)}: ${get ? "[Getter]" : show(item)}`;
    };
    const keys = Object.keys(value);
    return `${name === "Object" ? "" : `${name} `}${listed("{}", keys, keys.length, member)}`;
  }

  function listed([open, close], items, count, show) {
    if (count === 0) return open + close;
    const shown = items[Symbol.iterator]().take(ITEMS).map((item) => show(item)).toArray();
    if (count > ITEMS) shown.push(`... ${count - ITEMS} more items`);
    return `${open} ${shown.join(", ")} ${close}`;
  }

  const plain = (value) => typeof value === "string" ? value : inspect(value);
  const number = (read) => (value) => typeof value === "symbol" ? "NaN" : String(read(value));
  const FORMATS = {
    s: String,
    d: number(parseInt),
    i: number(parseInt),
    f: number(parseFloat),
    o: inspect,
    O: inspect,
    c: () => "",
  };

  function format(values) {
    if (typeof values[0] !== "string" || values.length === 1) return values.map(plain).join(" ");
    const rest = values.slice(1);
    const first = values[0].replace(/%([sdifoOc%])/g, (whole, letter) => {
      if (letter === "%") return "%";
      return rest.length > 0 ? FORMATS[letter](rest.shift()) : whole;
    });
    return [first, ...rest.map(plain)].join(" ");
  }

  function log(...values) {
    // The last lines say most about a failure.
    if (logs.push((indent + format(values)).slice(0, LINE_CHARS)) > LINES) logs.shift();
  }

  function group(...values) {
    if (values.length > 0) log(...values);
    indent += "  ";
  }

  function timeLog(label = "default", ...values) {
    if (!starts.has(label)) return log(`Timer '${label}' does not exist`);
    log(`${label}: ${Math.round(elapsed() - starts.get(label))}ms`, ...values);
  }

  return {
    console: {
      log,
      info: log,
      warn: log,
      error: log,
      debug: log,
      trace: log,
      table: (data) => log(data),
      dir: (value) => log(value),
      group,
      groupCollapsed: group,
      groupEnd: () => void (indent = indent.slice(2)),
      assert(condition, ...values) {
        if (!condition) {
          log(values.length > 0 ? `Assertion failed: ${format(values)}` : "Assertion failed");
        }
      },
      count(label = "default") {
        counts.set(label, (counts.get(label) ?? 0) + 1);
        log(`${label}: ${counts.get(label)}`);
      },
      countReset: (label = "default") => void counts.delete(label),
      time: (label = "default") => void starts.set(label, elapsed()),
      timeLog,
      timeEnd(label = "default") {
        timeLog(label);
        starts.delete(label);
      },
    },
  };
});
