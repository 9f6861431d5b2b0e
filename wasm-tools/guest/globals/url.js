// URL and URLSearchParams. The host parses and writes; the live objects are here.
(({ pure, requireArguments }) => {
  const PARTS = "href protocol username password host hostname port pathname search hash";
  const usv = (value) => `${value}`.toWellFormed();
  const isObject = (value) => Object(value) === value;
  /** Tie a URL to its parameters. */
  let listen, reload;

  function pairsOf(init) {
    if (!isObject(init)) return pure("pairs", usv(init));
    if (init[Symbol.iterator] === undefined) {
      return [...new Map(Object.entries(init).map((pair) => pair.map(usv)))];
    }
    return Array.from(init, (pair) => {
      const items = isObject(pair) ? [...pair] : [];
      if (items.length !== 2) throw new TypeError("each item must be a name and a value");
      return items.map(usv);
    });
  }

  class URLSearchParams {
    #pairs;
    #changed;
    constructor(init = "") {
      this.#pairs = pairsOf(init);
    }
    static {
      listen = (params, changed) => params.#changed = changed;
      reload = (params, search) => params.#pairs = pairsOf(search);
    }
    #become(pairs) {
      this.#pairs = pairs;
      this.#changed?.(pure("query", pairs));
    }
    #matcher(args) {
      requireArguments(args, 1);
      const [name, value] = [usv(args[0]), args[1] === undefined ? undefined : usv(args[1])];
      return (pair) => pair[0] === name && (value === undefined || pair[1] === value);
    }
    *#each(pick) {
      for (let at = 0; at < this.#pairs.length; at++) yield pick(this.#pairs[at]);
    }
    get size() {
      return this.#pairs.length;
    }
    getAll(...args) {
      return this.#pairs.filter(this.#matcher(args.slice(0, 1))).map(([, value]) => value);
    }
    get(...args) {
      return this.#pairs.find(this.#matcher(args.slice(0, 1)))?.[1] ?? null;
    }
    has(...args) {
      return this.#pairs.some(this.#matcher(args));
    }
    delete(...args) {
      const matches = this.#matcher(args);
      this.#become(this.#pairs.filter((pair) => !matches(pair)));
    }
    append(name, value) {
      requireArguments(arguments, 2);
      this.#pairs.push([usv(name), usv(value)]);
      this.#become(this.#pairs);
    }
    set(name, value) {
      requireArguments(arguments, 2);
      const pair = [usv(name), usv(value)];
      const first = this.#pairs.findIndex(([key]) => key === pair[0]);
      const others = this.#pairs.filter(([key]) => key !== pair[0]);
      this.#become(others.toSpliced(first < 0 ? others.length : first, 0, pair));
    }
    sort() {
      this.#become(this.#pairs.toSorted(([a], [b]) => (a > b) - (a < b)));
    }
    forEach(visit, self) {
      if (typeof visit !== "function") throw new TypeError("the callback must be a function");
      for (const [name, value] of this) visit.call(self, value, name, this);
    }
    keys() {
      return this.#each(([name]) => name);
    }
    values() {
      return this.#each(([, value]) => value);
    }
    entries() {
      return this.#each((pair) => [...pair]);
    }
    [Symbol.iterator]() {
      return this.entries();
    }
    toString() {
      return pure("query", this.#pairs);
    }
    get [Symbol.toStringTag]() {
      return "URLSearchParams";
    }
  }

  class URL {
    #parts;
    #params;
    constructor(text, base) {
      requireArguments(arguments, 1);
      this.#parts = pure("url", usv(text), base === undefined ? null : usv(base));
    }
    static parse(text, base) {
      requireArguments(arguments, 1);
      const given = [usv(text), base === undefined ? undefined : usv(base)];
      try {
        return new URL(...given);
      } catch {
        return null;
      }
    }
    static canParse(...args) {
      return URL.parse(...args) !== null;
    }
    #set(part, value) {
      this.#parts = pure("url", this.#parts.href, null, part, value);
    }
    static {
      for (const part of PARTS.split(" ")) {
        Object.defineProperty(URL.prototype, part, {
          enumerable: true,
          configurable: true,
          get() {
            return this.#parts[part];
          },
          set(value) {
            this.#set(part, usv(value));
            if (this.#params) reload(this.#params, this.#parts.search);
          },
        });
      }
    }
    get origin() {
      return this.#parts.origin;
    }
    get searchParams() {
      if (!this.#params) {
        this.#params = new URLSearchParams(this.#parts.search);
        listen(this.#params, (search) => this.#set("search", search));
      }
      return this.#params;
    }
    toString() {
      return this.#parts.href;
    }
    toJSON() {
      return this.#parts.href;
    }
    get [Symbol.toStringTag]() {
      return "URL";
    }
  }

  return { URL, URLSearchParams };
});
