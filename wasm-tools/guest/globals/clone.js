// structuredClone, after the HTML standard.
(({ requireArguments }) => {
  const ERRORS = { EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError };
  const BOXES = [Boolean, Number, String, BigInt];
  const UNCLONABLE = [Promise, WeakMap, WeakSet, WeakRef, FinalizationRegistry, Symbol];
  const UNCLONABLE_TAG = /( Iterator| Helper|Generator|^URL|^URLSearchParams|DisposableStack)$/;
  const kindOf = Object.getOwnPropertyDescriptor(
    Object.getPrototypeOf(Uint8Array.prototype),
    Symbol.toStringTag,
  ).get;

  function refuse(what) {
    throw new DOMException(`${what} could not be cloned`, "DataCloneError");
  }

  function put(target, key, value, enumerable = true) {
    Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
  }

  /** The copy of an object that holds no other values, if this is one. */
  function copyLeaf(value, clone) {
    const box = BOXES.find((type) => value instanceof type);
    if (box) return Object(box.prototype.valueOf.call(value));
    if (value instanceof Date) return new Date(Date.prototype.getTime.call(value));
    if (value instanceof RegExp) return new RegExp(value.source, value.flags);
    if (value instanceof DOMException) return new DOMException(value.message, value.name);
    if (value instanceof SharedArrayBuffer) return value;
    if (value instanceof ArrayBuffer) {
      if (value.detached) refuse("a detached ArrayBuffer");
      const { byteLength, resizable, maxByteLength } = value;
      const copy = new ArrayBuffer(byteLength, resizable ? { maxByteLength } : undefined);
      new Uint8Array(copy).set(new Uint8Array(value));
      return copy;
    }
    if (!ArrayBuffer.isView(value)) return undefined;
    const kind = kindOf.call(value);
    const buffer = clone(value.buffer);
    const reachesEnd = value.byteOffset + value.byteLength === buffer.byteLength;
    // Nothing tells whether such a view follows its buffer's length, and most do.
    const length = buffer.resizable && reachesEnd ? [] : [kind ? value.length : value.byteLength];
    return new globalThis[kind ?? "DataView"](buffer, value.byteOffset, ...length);
  }

  function structuredClone(root, options) {
    requireArguments(arguments, 1);
    const transfer = [...options?.transfer ?? []];
    if (transfer.some((item) => !(item instanceof ArrayBuffer) || item.detached)) {
      refuse("what is to be transferred");
    }
    if (new Set(transfer).size < transfer.length) refuse("a buffer that is listed twice");
    const seen = new Map();
    const remember = (value, copy) => seen.set(value, copy).get(value);

    function cloneMembers(value) {
      const copy = remember(value, Array.isArray(value) ? new Array(value.length) : {});
      for (const key of Object.keys(value)) {
        if (!Object.hasOwn(value, key)) continue;
        if (key in copy) put(copy, key, clone(value[key]));
        else copy[key] = clone(value[key]);
      }
      return copy;
    }

    function cloneError(value) {
      const { name, stack } = value;
      const copy = remember(value, new (Object.hasOwn(ERRORS, name) ? ERRORS[name] : Error)());
      const { message, cause } = Object.getOwnPropertyDescriptors(value);
      if (message && "value" in message) put(copy, "message", `${message.value}`, false);
      if (cause && "value" in cause) put(copy, "cause", clone(cause.value), false);
      put(copy, "stack", stack, false);
      return copy;
    }

    function clone(value) {
      if (typeof value === "symbol" || typeof value === "function") refuse(`a ${typeof value}`);
      if (typeof value !== "object" || value === null) return value;
      if (seen.has(value)) return seen.get(value);
      if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) {
        return cloneMembers(value);
      }
      if (value instanceof Map) {
        const copy = remember(value, new Map());
        for (const [key, item] of [...Map.prototype.entries.call(value)]) {
          copy.set(clone(key), clone(item));
        }
        return copy;
      }
      if (value instanceof Set) {
        const copy = remember(value, new Set());
        for (const item of [...Set.prototype.values.call(value)]) copy.add(clone(item));
        return copy;
      }
      const leaf = copyLeaf(value, clone);
      if (leaf) return remember(value, leaf);
      if (Error.isError(value)) return cloneError(value);
      const tag = String(value[Symbol.toStringTag]);
      if (UNCLONABLE.some((type) => value instanceof type) || UNCLONABLE_TAG.test(tag)) refuse(tag);
      return cloneMembers(value);
    }

    const copy = clone(root);
    for (const buffer of transfer) buffer.transfer(0);
    return copy;
  }

  return { structuredClone };
});
