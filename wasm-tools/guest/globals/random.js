// `crypto` and `Math.random`. Both come from one journalled seed, through SHAKE256.
(({ ask, pure }) => {
  const QUOTA = 65536;
  const POOL_BYTES = 4096;
  let seed;
  let turns = 0;
  let pool = new Uint8Array(0);

  function take(count) {
    if (pool.length < count) {
      seed ??= ask({ seed: true });
      pool = Uint8Array.fromBase64(pure("random", seed, turns++, Math.max(count, POOL_BYTES)));
    }
    const bytes = pool.slice(0, count);
    pool = pool.subarray(count);
    return bytes;
  }

  // sfc32 is quicker, and what it gives away says nothing about the rest of the pool.
  let a, b, c, d;
  function next32() {
    if (a === undefined) [a, b, c, d] = new Int32Array(take(16).buffer);
    const sum = a + b + d | 0;
    a = b ^ b >>> 9;
    b = c + (c << 3) | 0;
    c = (c << 21 | c >>> 11) + sum | 0;
    d = d + 1 | 0;
    return sum >>> 0;
  }

  return {
    random: () => ((next32() >>> 5) * 2 ** 26 + (next32() >>> 6)) / 2 ** 53,
    crypto: {
      getRandomValues(array) {
        if (!ArrayBuffer.isView(array) || !/int/i.test(array[Symbol.toStringTag])) {
          throw new DOMException("the argument must be an array of integers", "TypeMismatchError");
        }
        const { buffer, byteOffset, byteLength } = array;
        if (byteLength > QUOTA) {
          throw new DOMException(`the array may have ${QUOTA} bytes`, "QuotaExceededError");
        }
        new Uint8Array(buffer, byteOffset, byteLength).set(take(byteLength));
        return array;
      },
      randomUUID() {
        const bytes = take(16);
        bytes[6] = bytes[6] & 0x0f | 0x40;
        bytes[8] = bytes[8] & 0x3f | 0x80;
        return bytes.toHex().replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
      },
    },
  };
});
